"""The memory of the service and of Valkey, minute by minute, under 2,000 reports a second to 1,000 twins."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import load
from benchmarks.service import open_dashboard, twin_service
from offloading import Profile

REPORTS_PER_S = 2000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder, twin_service(Path(folder)) as (replica, store):
        load.fill(replica.url, store, lines := load.batches(), Profile())
        with open_dashboard(replica.url):
            for minute in range(1, minutes + 1):
                load.on_schedule(replica.url, lines, REPORTS_PER_S / load.BATCH_VEHICLES, 60)
                service_mb = load.counter(replica.url, "process_resident_memory_bytes") / 1e6
                store_mb = store.info("memory")["used_memory"] / 1e6
                reports = load.counter(replica.url, "roadtwin_reports_total")
                print(
                    f"minute {minute}: service {service_mb:.1f} MB, Valkey {store_mb:.1f} MB, {reports:,.0f} reports",
                    flush=True,
                )


if __name__ == "__main__":
    main()
