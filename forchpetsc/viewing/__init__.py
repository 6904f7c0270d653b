"""Reading stored results, and showing them as plots and a report. Nothing here starts MPI."""
