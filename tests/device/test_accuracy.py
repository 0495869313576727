"""The split of a device's power where its guides have weakly bound modes, and its error estimates."""

import numpy as np
import pytest
from hard_guides import OXIDE, SILICON, stack

import pwtiar
from pwtiar.fem.slab import Slab

K = 2 * np.pi / 1.55


def powers(result):
    shares = result.reflectance, result.transmittance, result.other_modes, result.coupling or 0
    return np.array([*shares, *result.radiated.values()])


def etched(core, thickness, etch, period, periods, **more):
    layers = [(thickness - etch, core), (etch, core, (0, 0.5, OXIDE))]
    return stack(OXIDE, layers, OXIDE, period=period, device={"periods": periods}, **more)


def thickness_for(decay, polarization):
    """Of silicon in oxide, such that its second mode decays at this rate, by the slab's closed form."""
    inside = np.sqrt(K**2 * (SILICON**2 - OXIDE**2) - decay**2)
    contrast = 1 if polarization == "TE" else (SILICON / OXIDE) ** 2
    return (np.pi + 2 * np.arctan(contrast * decay / inside)) / inside


# The expected shares are those with 5 or 10 um of cladding written as layers, so that no tail meets a PML.
@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (etched(SILICON, 0.26, 0.07, 0.63, 10), {"other": 0.01139, "cover": 0.35101, "substrate": 0.28655}),
        (etched(SILICON, 0.25, 0.07, 0.63, 10), {"other": 0.00522}),
        (
            etched(2, 0.1, 0.05, 1.1, 40, polarization="TM"),
            {"other": 0, "cover": 0.02216, "substrate": 0.02385},
        ),
    ],
)
def test_a_weakly_bound_mode_is_told_from_radiation(case, expected):
    result = pwtiar.device(case)
    found = {"other": result.other_modes, **result.radiated}
    assert result.converged
    assert {name: found[name] for name in expected} == pytest.approx(
        expected, abs=result.error_estimate + 5e-6
    )


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("decay", [1e-4, 1e-2, 1])
def test_the_longest_tail_of_a_slab_is_found(decay, polarization):
    tensors = np.outer([OXIDE**2, SILICON**2, OXIDE**2], np.ones(3))
    slab = Slab.of(K, polarization, np.array([0, thickness_for(decay, polarization), 0]), tensors)
    assert 0.85 * decay < slab.slowest_decay() <= decay


def test_a_mode_at_its_cut_off_takes_power_in_proportion_to_its_rate_of_decay():
    """Its field in the core does not change there, but its power spreads over the length of its tail."""
    shares = {
        decay: pwtiar.device(etched(SILICON, thickness_for(decay, "TE"), 0.07, 0.63, 10)).other_modes
        for decay in (0.1, 0.01, -0.01)
    }
    assert shares[0.1] > 1e-3 and shares[-0.01] == 0
    assert shares[0.01] == pytest.approx(shares[0.1] / 10, rel=0.05)


def test_a_weakly_bound_mode_on_a_wafer_keeps_its_share():
    plain = etched(SILICON, 0.25, 0.07, 0.63, 10)
    wafer = plain.updated({"substrate": SILICON, "layer": [{"thickness": 12, "index": OXIDE}, *plain.layers]})
    # The wafer sends back a sixth of what is radiated down, which changes the share a little.
    assert pwtiar.device(wafer, accuracy=1e-3).other_modes == pytest.approx(0.00522, rel=0.3)


def test_light_that_a_mirror_holds_back_from_the_substrate_cannot_reach_the_cover():
    """Here a mode is bound on the side of the air, and leaks through the mirror over kilometres."""
    mirror = [(0.11, SILICON), (0.27, OXIDE)] * 10
    layers = [*mirror, (1, OXIDE), (0.15, SILICON), (0.07, SILICON, (0, 0.5, OXIDE))]
    result = pwtiar.device(stack(OXIDE, layers, 1, period=0.63, device={"periods": 20}))
    angles, power_per_deg = result.patterns["cover"]
    in_far_field = np.sum(np.diff(angles) * (power_per_deg[1:] + power_per_deg[:-1]) / 2)
    assert result.converged and result.radiated["cover"] == pytest.approx(in_far_field, abs=1e-4)
    assert result.radiated["substrate"] > 1e-3


def test_many_thin_layers_cost_few_unknowns_and_no_accuracy():
    def on_buffer(layers):
        grating = [(0.15, SILICON), (0.07, SILICON, (0, 0.5, OXIDE))]
        return stack(OXIDE, [*layers, *grating], OXIDE, period=0.63, device={"periods": 10})

    whole = pwtiar.device(on_buffer([(1.5, 1.6)]), accuracy=1e-5)
    sliced = pwtiar.device(on_buffer([(0.03, 1.6 + 1e-9 * i) for i in range(50)]), accuracy=2e-4)
    assert sliced.converged and sliced.n < whole.n + 3 * 50
    assert abs(powers(sliced) - powers(whole)).max() <= sliced.error_estimate + whole.error_estimate


def random_device(seed):
    """A dielectric grating: shallow to fully etched, with one mode or two, at times on a wafer."""
    rng = np.random.default_rng(seed)
    core = rng.choice([SILICON, SILICON, 2.0, 2.4, 1.6])
    cover = rng.choice([1.0, OXIDE, OXIDE, 1.33])
    polarization = ["TE", "TM"][seed % 2]
    thickness = rng.uniform(0.6, 1.6) * 0.775 / np.sqrt(core**2 - OXIDE**2)
    if polarization == "TM" and cover < OXIDE:
        thickness *= 1.3  # to stay above the cut-off
    etch = thickness * rng.choice([rng.uniform(0.01, 0.1), rng.uniform(0.1, 0.7), rng.uniform(0.1, 0.7), 1.0])
    layers = [(thickness - etch, core), (etch, core, (0, rng.uniform(0.15, 0.85), cover))]
    substrate, more = OXIDE, {}
    if rng.random() < 0.25:
        substrate = SILICON
        layers.insert(0, (rng.uniform(2, 3) * (1 if core > 1.9 else 2.5), OXIDE))
    if rng.random() < 0.2:
        layers.append((rng.uniform(0.1, 1), 1.5))
    if rng.random() < 0.3:
        more["fiber"] = {"waist": 5.2}
    period = rng.uniform(0.7, 2.6) * 1.55 / (core + OXIDE)
    more["device"] = {"periods": int(rng.integers(3, 60))}
    return stack(substrate, layers, cover, period=period, polarization=polarization, **more)


def reaches_a_millionth(seed):
    """Whether it does. The estimates of the rougher answers must hold in any case."""
    case = random_device(seed)
    fine = pwtiar.device(case, accuracy=1e-6)
    for accuracy in (1e-2, 1e-4):
        rough = pwtiar.device(case, accuracy=accuracy)
        assert abs(powers(rough) - powers(fine)).max() <= rough.error_estimate + fine.error_estimate, seed
    return fine.converged


# In the first, rounding makes waves of the finest corner elements. The second lies on a thick oxide.
@pytest.mark.parametrize("seed", [1, 2])
def test_a_hard_device_reaches_a_millionth(seed):
    assert reaches_a_millionth(seed)


@pytest.mark.slow
def test_nine_of_ten_random_devices_reach_a_millionth():
    assert sum(reaches_a_millionth(seed) for seed in range(100, 140)) >= 36
