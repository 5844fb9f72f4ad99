import click


@click.command()
def command() -> None:
    """Compile the arithmetic now and keep it, so that no later start has to. An image does this as it is built."""
    import vehicle_sim.study.real_time  # noqa: F401 - for its kernels
    from offloading.compiled import compile_all
    from offloading.compiled.compiler import cache_folder

    if (folder := cache_folder()) is None:
        raise click.ClickException("there is no folder to keep compiled code in; set NUMBA_CACHE_DIR")
    compile_all()
    click.echo(f"Compiled code is in {folder}")
