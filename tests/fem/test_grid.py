"""The matrices of the paper's grid, against integrals worked out in other ways."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from drawn_guides import summed
from grid_problems import GROUNDED, JARLEBRING, SLAB, TAUSCH, box, guide, symbols
from scipy import integrate, linalg, sparse

from pwtiar.errors import InputError
from pwtiar.fem.grid import Grid
from pwtiar.geometry.guide import CircleShape, PolygonShape
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def dense(grid):
    return [part.toarray() for part in summed(grid)]


def material(grid):
    """K's inner rows over omega^2."""
    empty = grid.morph(replace(grid.guide, omega=0.0))
    return (dense(grid)[0] - dense(empty)[0])[grid.nz : -grid.nz] / grid.guide.omega**2


def mass_on(grid, region):
    """The integrals of products of basis functions over a region, by clipping it to the cells."""
    total, x = np.zeros((grid.size, grid.size)), grid.space.x.breaks
    s, t = (values.ravel() for values in np.meshgrid(NODES, NODES))
    for i, j in np.ndindex(grid.nx + 1, grid.nz):
        piece = region & shapely.box(x[i], j / grid.nz, x[i + 1], (j + 1) / grid.nz)
        for part in (part for part in shapely.get_parts(piece) if part.area > 0):
            oriented = shapely.geometry.polygon.orient(part)
            for ring in (oriented.exterior, *oriented.interiors):
                corners = np.array(ring.coords)
                apex = np.array([x[i] + grid.hx / 2, (j + 0.5) / grid.nz])
                for a, b in zip(corners[:-1] - apex, corners[1:] - apex, strict=True):
                    points = apex + s[:, None] * (a + t[:, None] * (b - a))
                    weights = (a[0] * b[1] - a[1] * b[0]) * s * np.outer(WEIGHTS, WEIGHTS).ravel()
                    values = grid.space.sampler(*points.T).toarray()
                    total += values.T @ (weights[:, None] * values)
    return total


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_polygons_that_wrap_round_are_integrated_exactly(seed):
    random = np.random.default_rng(seed)
    shapes = [box(0, 0.37, 0, 1, 2), box(0.37, 1, 0, 1, 3), box(0.37, 1, 0.21, 0.6, 7)]
    for permittivity in (5 + 1j, -4, 11):
        angles = 2 * np.pi * (np.arange(5) + 0.8 * random.random(5)) / 5
        star = random.uniform(0.1, 0.5, 5) * np.exp(1j * angles)
        corners = zip(0.5 + star.real, random.uniform(-1, 2) + 1.5 * star.imag, strict=True)
        shapes.append(PolygonShape(tuple(corners), permittivity))
    grid = Grid(guide(1, *shapes), 3, 5 - seed)
    expected, covered = 0, shapely.Polygon()
    for shape in reversed(shapes):
        region = shapely.union_all([shapely.Polygon(np.add(shape.vertices, (0, m))) for m in range(-3, 4)])
        expected = expected + shape.permittivity * mass_on(grid, region - covered)
        covered |= region
    assert abs(material(grid) - expected[grid.nz : -grid.nz]).max() < 1e-13


@pytest.mark.parametrize("center", [(0.5, 0.05), (0.6 + 1e-7, 0.5), (0.43, 0.71)])
def test_a_circle_is_integrated_to_rounding(center):
    radius = 0.2
    grid = Grid(guide(1, box(0, 1, 0, 1, 0), CircleShape(center, radius, 1)), 9, 10)
    x = np.repeat(grid.space.x.breaks, grid.nz)
    z = (np.tile(np.arange(grid.nz) / grid.nz, grid.lines) - center[1] + 0.5) % 1 - 0.5
    bilinear = np.array([np.ones_like(x), x - center[0], z, (x - center[0]) * z])
    found = bilinear[:, grid.nz : -grid.nz] @ material(grid) @ bilinear.T
    expected = np.pi * np.diag([radius**2, radius**4 / 4, radius**4 / 4, radius**6 / 24])
    assert abs(found - expected).max() < 1e-14


def test_circles_cut_by_other_shapes_have_the_right_area():
    slanted = PolygonShape(
        ((0.3, 0.2), (0.7, 0.6), (0.7, 0.2)), 0
    )  # its long edge passes 0.1 / sqrt(2) off center
    shapes = [
        [CircleShape((0.5, 0.5), 0.1, 1), slanted],
        [CircleShape((0.5, 0.5), 0.1, 1), CircleShape((0.58, 0.56), 0.1, 0)],
    ]

    def cap(height):
        return integrate.quad(lambda angle: 0.02 * np.sin(angle) ** 2, 0, np.arccos(height / 0.1))[0]

    for pair, hidden in zip(shapes, (cap(0.1 / np.sqrt(2)), 2 * cap(0.05)), strict=True):
        area = material(Grid(guide(1, box(0, 1, 0, 1, 0), *pair), 6, 5)).sum()
        assert area == pytest.approx(0.01 * np.pi - hidden, abs=1e-14)


@pytest.mark.parametrize(("nx", "nz"), [(1, 1), (1, 2), (2, 3), (5, 4)])
def test_a_slab_has_the_matrices_and_residual_of_the_paper(nx, nz):
    grid, hx, hz = Grid(SLAB, nx, nz), 1 / (nx + 1), 1 / nz
    one, up = np.eye(nz), np.roll(np.eye(nz), 1, axis=1)
    mz, sz, dz = hz * (4 * one + up + up.T) / 6, (2 * one - up - up.T) / hz, (up - up.T) / 2
    mx = hx / 6 * sparse.diags([1.0, 4, 1], [0, 1, 2], (nx, nx + 2)).toarray()
    sx = sparse.diags([-1.0, 2, -1], [0, 1, 2], (nx, nx + 2)).toarray() / hx
    inner = [np.kron(mx, 9 * np.pi**2 * mz - sz) - np.kron(sx, mz), 2 * np.kron(mx, dz), np.kron(mx, mz)]
    d = np.pad([-1.5, 2, -0.5], (0, nx - 1)) / hx
    for found, rows, weight in zip(dense(grid), inner, (hz, 0, 0), strict=True):
        expected = np.vstack([weight * np.kron(d, one), rows, weight * np.kron(d[::-1], one)])
        assert abs(found - expected).max() < 1e-13

    if nx > 2:
        gamma, residual = -1 - 2j, np.arange(grid.size) * 1j
        s = symbols(grid, gamma)
        norms = [linalg.norm(a[:, nz:-nz], 1) + linalg.norm(a[:, :nz], 1) for a in inner]
        unweighted = residual / np.repeat([hz, *np.ones(nx), hz], nz)
        expected = linalg.norm(unweighted) / (norms @ abs(gamma) ** np.arange(3) + 5 / hx + abs(s).sum())
        found = grid.paper_residual(Partition.even(Comm(), grid.size), residual, gamma, s)
        assert found == pytest.approx(expected, rel=1e-13)


def test_any_range_of_rows_is_part_of_the_whole():
    grid = Grid(JARLEBRING, 6, 5)
    for start, stop in [(0, 5), (10, 25), (35, 40), (3, 18), (15, 15), (40, 40)]:
        for part, whole in zip(summed(grid, start, stop), dense(grid), strict=True):
            assert np.array_equal(part.toarray(), whole[start:stop])


def test_a_ground_plane_has_no_port_and_the_identity():
    grid = Grid(GROUNDED, 4, 3)
    assert [port.side for port in grid.ports] == ["cover"]
    for matrix, weight in zip(dense(grid), (1, 0, 0), strict=True):
        assert np.array_equal(matrix[:3], weight * np.eye(3, grid.size))
        assert not matrix[3:, :3].any()


def test_an_empty_grid_is_refused():
    with pytest.raises(InputError, match="at least 1"):
        Grid(TAUSCH, 0, 5)
