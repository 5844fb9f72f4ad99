"""The simulator's speed beside Gymnasium's SyncVectorEnv on CartPole, and how it scales, on one core."""

import time
import tracemalloc

import gymnasium
import numpy as np

from vehicle_sim import evaluate, load_experiment
from vehicle_sim.study.tally import play
from vehicle_sim.world.slots.simulator import World

ROUNDS = 3


def cartpole_steps_per_s(envs=64, steps=2000):
    env = gymnasium.make_vec("CartPole-v1", envs, vectorization_mode="sync")
    env.reset(seed=1000)
    actions = np.random.default_rng(1000).integers(2, size=(steps, envs))
    started = time.perf_counter()
    for action in actions:
        env.step(action)
    return envs * steps / (time.perf_counter() - started)


def city(vehicles, slots):
    """At the built-in density."""
    return load_experiment("city", {"road.vehicles": vehicles, "road.length_m": 20 * vehicles}, slots=slots)


def stepped(vehicles, slots):
    """Actions drawn in about the mix that a good policy has, as CartPole's are drawn without a policy."""
    actions = np.random.default_rng(1000).choice(3, vehicles + 997, p=[0.13, 0.75, 0.12])
    world = World([city(vehicles, slots).road(1000)])
    play(world, lambda seats: actions[seats + world.tape.clock[0] % 997])


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def peak_mb(vehicles, slots):
    tracemalloc.start()
    stepped(vehicles, slots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    sizes, slots = (100, 1000, 10_000), 500
    rounds = [
        [cartpole_steps_per_s(), *(size * slots / seconds(stepped, size, slots) for size in sizes)]
        for _ in range(ROUNDS)
    ]
    cartpole, *rates = np.median(rounds, axis=0)
    print(f"CartPole, SyncVectorEnv of 64: {cartpole:,.0f} steps/s")
    for size, rate in zip(sizes, rates, strict=True):
        print(f"{size:>6,} vehicles: {rate:>10,.0f} vehicle-slots/s, {rate / cartpole:.1f} x CartPole")
    with_policy = 10_000 * slots / seconds(evaluate, "a3c", city(10_000, slots), [1000])
    print(f"10,000 vehicles, a3c deciding: {with_policy:,.0f} vehicle-slots/s, {with_policy / cartpole:.1f} x CartPole")
    small, large, long = peak_mb(1000, slots), peak_mb(10_000, slots), peak_mb(1000, 10 * slots)
    print(
        f"Ten times the vehicles: {10 * rates[1] / rates[2]:.1f} x the time, "
        f"{large / small:.1f} x the memory ({large:.0f} MB)"
    )
    print(f"Ten times the slots: {long / small:.2f} x the memory")


if __name__ == "__main__":
    main()
