"""Import every module of the installed tvjax, and print the files that it installed."""

import importlib
import pkgutil
from importlib import metadata

import tvjax

for module in pkgutil.walk_packages(tvjax.__path__, "tvjax."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert not tvjax.datasets.load("military_news").empty

for file in metadata.files("tvjax") or []:
    if file.suffix != ".pyc" and file.parts[0] != ".." and not file.parts[0].endswith(".dist-info"):
        print(file)
