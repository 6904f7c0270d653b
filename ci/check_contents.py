"""Check that an installed forchpetsc has the given files of the checkout, and print the folder of its data."""

import sys
from importlib.metadata import distribution

installed = distribution("forchpetsc")
files = {str(file) for file in installed.files}


def installed_name(path):
    if path.startswith(("forchpetsc/", "plugins/forchpetsc_plugins/")):
        return path.removeprefix("plugins/")
    return f"forchpetsc_data/{path}"


if missing := [path for path in sys.argv[1:] if installed_name(path) not in files]:
    sys.exit(f"Not installed: {', '.join(missing)}. Mend package-data in pyproject.toml.")
if strays := [file for file in files if not file.startswith(("forchpetsc", ".."))]:
    sys.exit(f"Installed outside our own packages: {', '.join(strays)}")
print(installed.locate_file("forchpetsc_data"))
