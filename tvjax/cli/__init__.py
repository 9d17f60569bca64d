"""The `tvjax` command. Heavy modules are imported inside commands, so that help is instant."""

from tvjax.cli.app import main

__all__ = ["main"]
