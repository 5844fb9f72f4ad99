import logging
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import click

from roadtwin.options import option

if TYPE_CHECKING:
    from onboard import Upload

_REFRESH_S = 0.1


def _links(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        return {name: float(price or 0) for name, _, price in (text.partition("=") for text in texts)}
    except ValueError:
        raise click.BadParameter("give an interface and its price for each MB, such as wwan0=0.002") from None


@click.command()
@click.argument("words", metavar="[FILE... TO]", nargs=-1)
@option("--within-s", type=click.FloatRange(0, 1e9), default=0.0, help="It may wait for a cheap link or a good place.")
@option("--endpoint", metavar="URL", help="The S3 store, in place of AWS_ENDPOINT_URL.")
@option("--region", help="Its region, in place of AWS_REGION.")
@option("--link", "links", metavar="NAME[=PRICE]", multiple=True, callback=_links, help="An interface; its price a MB.")
@option("--twins", metavar="URL", help="The twin service, which says where the network is good.")
@option("--vehicle", metavar="ID", default="uploads", help="The vehicle, whose twin and spool are used.")
@option("--token", help="That vehicle's token, if the service has a secret.")
@option("--gpsd", is_flag=True, help="Take the position from this machine's gpsd.")
@option("--spool", type=click.Path(path_type=Path, file_okay=False), help="Where files wait, if not in ~/.local/state.")
@option("--spool-mb", type=click.FloatRange(0, min_open=True), default=2000.0, help="The most that it holds.")
@option("--cancel", metavar="TO", help="Drop the upload to this address from the spool, and its parts from the store.")
def command(
    words: tuple[str, ...],
    within_s: float,
    endpoint: str | None,
    region: str | None,
    links: dict[str, float],
    twins: str | None,
    vehicle: str,
    token: str | None,
    gpsd: bool,
    spool: Path | None,
    spool_mb: float,
    cancel: str | None,
) -> None:
    """Send files to s3://BUCKET/KEY, or to a URL that takes a PUT. If TO ends in /, each file's name is added.

    The keys are AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Files are copied to a spool first. What an earlier run
    left there goes on too, so after a Ctrl-C or a reboot, run the command again, with or without its files.
    """
    from onboard import S3, Link, Vehicle
    from onboard.car.uploading.stores import shown

    addressed = _addressed(words)
    logging.basicConfig(format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    modems = {name: Link(interface=name, price_per_mb=price) for name, price in links.items()} or None
    s3 = S3(endpoint, region=region)
    with Vehicle(vehicle, twins=twins, links=modems, token=token, s3=s3, spool=spool, spool_mb=spool_mb) as car:
        earlier = car.uploads()
        if cancel is not None:
            if not [each for each in earlier if each.to == shown(cancel) and each.cancel()]:
                listed = ", ".join(each.to for each in earlier) or "none"
                raise click.ClickException(f"no upload to {shown(cancel)} can be cancelled; the spool has: {listed}")
            click.echo(f"Cancelled {shown(cancel)}")
            return
        if gpsd:
            car.follow_gpsd()
        new = [car.upload(path, to, within_s=within_s) for path, to in addressed]
        replaced = {each.to for each in new}
        if uploads := [*(each for each in earlier if each.to not in replaced), *new]:
            _follow(uploads)
        else:
            click.echo("Nothing waits in the spool. To send a file: roadtwin upload FILE s3://BUCKET/KEY")


def _addressed(words: tuple[str, ...]) -> list[tuple[Path, str]]:
    if len(words) == 1:
        raise click.UsageError("Give a file and then its address, such as: log.mcap s3://logs/car-7/")
    paths, to = list(map(Path, words[:-1])), "".join(words[-1:])
    if not to.endswith("/"):
        addresses = [to] * len(paths)
    else:
        addresses = [
            to + (path.name if to.startswith("s3://") else quote(path.name, errors="replace")) for path in paths
        ]
    if len(set(addresses)) < len(addresses):
        raise click.UsageError("Two files would get one address. End it in /, and give files of different names.")
    return list(zip(paths, addresses, strict=True))


def _follow(uploads: list["Upload"]) -> None:
    from tqdm import tqdm

    from onboard import UploadError

    def sent() -> int:
        return round(sum(each.progress * each.size_mb * 1e6 for each in uploads))

    total, failures = round(sum(each.size_mb * 1e6 for each in uploads)), []
    try:
        with tqdm(total=total, initial=sent(), unit="B", unit_scale=True, mininterval=0.5, miniters=0) as bar:
            while waiting := [each for each in uploads if not each.done()]:
                causes = [each.waiting_for for each in waiting]
                bar.set_postfix_str(f"waiting for {causes[0]}" if all(causes) else "", refresh=False)
                bar.update(sent() - bar.n)
                time.sleep(_REFRESH_S)
            bar.set_postfix_str("", refresh=False)
            bar.update(sent() - bar.n)
    except KeyboardInterrupt:
        raise click.ClickException("stopped; what has not arrived stays in the spool for the next run") from None
    for upload in uploads:
        try:
            done = upload.result()
        except UploadError as error:
            failures.append(str(error))
        else:
            click.echo(f"{done.to}: {done.size_mb:.4g} MB, after {done.latency_s:.1f} s")
    if failures:
        raise click.ClickException("\n".join(failures))
