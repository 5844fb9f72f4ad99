import click

from roadtwin.options import option


@click.command()
@click.argument("base", default="city")
@option("--set", "changes", metavar="KEY=VALUE", multiple=True, help="Change a setting first. Repeatable.")
def command(base: str, changes: tuple[str, ...]) -> None:
    """Print a complete, commented scenario file to start from.

    BASE is a built-in scenario, by default city, or a TOML file to check and spell out.
    """
    from vehicle_sim.files.scenario_file import load_scenario, parse_changes, template

    click.echo(template(load_scenario(base, parse_changes(changes))), nl=False)
