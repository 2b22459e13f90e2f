"""The --cluster option of the commands that run many trials."""

import click

cluster_option = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Run the trials on the Dask scheduler at this address, not on this machine's cores.",
)
