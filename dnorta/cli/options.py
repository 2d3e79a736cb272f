"""What all commands share: their options, the cluster, and how they end."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import click


class Outcome(NamedTuple):
    """What a command has to say, to a person and to a program."""

    text: str
    data: dict[str, Any]
    failed: bool = False


def reporting(command: Callable[..., Outcome]) -> Callable[..., None]:
    """Add --json. Print the command's outcome, and turn our errors into a line and a status."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
    @functools.wraps(command)
    def wrapper(as_json: bool, **arguments: Any) -> None:
        import json

        from dnorta import errors
        from dnorta.cli.progress import display
        from dnorta.core import progress

        said: list[str] = []

        def show_warning(message: object, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.append(str(message))
                click.echo(f"Warning: {message}", err=True)

        def fail(message: object, status: int) -> NoReturn:
            click.echo(f"Error: {message}", err=True)
            if as_json:
                click.echo(json.dumps({"error": str(message), "status": status, "warnings": said}))
            sys.exit(status)

        if hasattr(sys.stdout, "reconfigure"):  # a name must not fail on a narrow terminal
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings(), progress.shown_by(display):
                warnings.simplefilter("always", errors.DnortaWarning)
                warnings.showwarning = show_warning
                outcome = command(**arguments)
        except errors.DnortaError as error:
            fail(error, 2 if isinstance(error, ValueError) else 1)
        except MemoryError:
            fail("There is not enough memory. Use fewer variables, or lower --chunk-rows.", 1)
        except KeyboardInterrupt:
            advice = " Run the same command again to resume, without --overwrite."
            fail("Interrupted." + advice * (command.__name__ == "run"), 1)
        click.echo(json.dumps({**outcome.data, "warnings": said}) if as_json else outcome.text)
        sys.exit(int(outcome.failed))

    return wrapper


def on_cluster(command: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Add the options that say where tasks run. The command gets `client`."""

    @click.option(
        "--workers", type=click.IntRange(1, 1024), metavar="N", help="Start N worker processes."
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Use a running Dask cluster.")
    @click.option(
        "--wait",
        type=click.FloatRange(0),
        metavar="SECONDS",
        help="How long the cluster may be without workers.  [default: 30]",
    )
    @functools.wraps(command)
    def wrapper(
        workers: int | None, scheduler: str | None, wait: float | None, **arguments: Any
    ) -> Outcome:
        if workers and scheduler:
            raise click.UsageError("Give --workers or --scheduler, not both.")
        with _client(workers, scheduler, wait) as client:
            return command(client=client, **arguments)

    return wrapper


@contextlib.contextmanager
def _client(workers: int | None, scheduler: str | None, wait: float | None) -> Iterator[Any]:
    import dask

    scheduler = scheduler or dask.config.get("scheduler-address", None)
    if not workers and not scheduler:
        yield None
        return
    from dnorta.engine import cluster

    with (
        dask.config.set({} if wait is None else {"dnorta.wait": wait}),
        cluster.local_workers(workers) if workers else cluster.connection(str(scheduler)) as client,
    ):
        yield client


class Count(click.types.IntParamType):
    """A whole number, which may be written 1e6 or 1_000_000."""

    name = "N"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        with contextlib.suppress(ValueError):
            return int(value)
        with contextlib.suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        raise click.BadParameter(f"{value!r} is not a whole number such as 1000 or 1e6.")
