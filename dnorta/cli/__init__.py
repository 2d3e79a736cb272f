"""The command line. It parses and prints, and imports the rest only once a command runs."""

import click

from dnorta.cli import commands
from dnorta.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="dnorta")
def main() -> None:
    """Random vectors and time series with any marginals and the correlation that you ask for.

    Exit status: 0 done, 1 the run or the check failed, 2 bad input or a target that cannot be met.
    """


for command in commands.ALL:
    main.add_command(command)
