"""A script: runs SUMO with the given arguments, and pickles each step to standard output, and then None."""

import os
import pickle
import sys


def main() -> None:
    # SUMO's own messages go to standard output, so the steps get a copy of it to themselves.
    steps = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    import libsumo

    simulation, vehicle = libsumo.simulation, libsumo.vehicle
    try:
        libsumo.start(["sumo", *sys.argv[1:]])
        end_s = simulation.getEndTime()
        while simulation.getTime() < end_s if end_s >= 0 else simulation.getMinExpectedNumber():
            time_s = simulation.getTime()  # SUMO's outputs date a step by its start.
            libsumo.simulationStep()
            names = vehicle.getIDList()
            pickle.dump(
                (time_s, names, list(map(vehicle.getPosition, names)), list(map(vehicle.getSpeed, names))), steps
            )
        libsumo.close()
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        sys.exit(f"Error: {error}")
    with steps:
        pickle.dump(None, steps)


if __name__ == "__main__":
    main()
