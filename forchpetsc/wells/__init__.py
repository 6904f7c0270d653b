"""Wells: their geometry, indices, connections and controls."""
