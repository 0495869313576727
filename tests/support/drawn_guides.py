"""Guides with slanted and round interfaces, and a plain eigensolver for any discretization."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pwtiar.fem.discretization import weights_at
from pwtiar.geometry.guide import CircleShape, Guide, PolygonShape
from pwtiar.materials.medium import PEC, Medium


def guide_of(omega, polarization, substrate, cover, bottom, top, shapes):
    """From shapes that carry a permittivity. None or NaN is a perfect conductor."""

    def medium(value):
        return PEC if value is None or np.isnan(value) else Medium.constant(value)

    painted = [(shape, medium(shape.permittivity)) for shape in shapes]
    return Guide.of(omega, polarization, medium(substrate), medium(cover), bottom, top, painted)


def redrawn(guide, **changes):
    names = ("omega", "polarization", "substrate", "cover", "bottom", "top", "shapes")
    return guide_of(**{name: getattr(guide, name) for name in names} | changes)


def summed(elements, start=0, stop=None):
    """These rows of B0, B1 and B2."""
    weights = weights_at(elements.terms, elements.omega)
    return elements.rows(start, elements.size if stop is None else stop, weights)


def stack(layers, shapes=(), omega=1.6, polarization="TM", substrate=2.1, cover=1.0):
    """Layers of (thickness, permittivity, *segments), with shapes painted over them."""
    x, boxes = 0.0, []
    for thickness, value, *segments in layers:
        boxes += [PolygonShape.box(x, x + thickness, *segment) for segment in [(0, 1, value), *segments]]
        x += thickness
    bounds = np.array([shape.bounds[:2] for shape in (*boxes, *shapes)])
    bottom, top = float(bounds.min()), float(bounds.max())
    margins = [(bottom, 0.0, substrate), (x, top, cover)]
    boxes += [PolygonShape.box(low, high, 0, 1, value) for low, high, value in margins if high > low]
    ground = (
        [PolygonShape.box(bottom, 0, 0, 1)] if substrate is None and bottom < 0 else []
    )  # it cuts shapes off
    return guide_of(omega, polarization, substrate, cover, bottom, top, (*boxes, *shapes, *ground))


def regular(sides, center, radius, value, angle=0.0):
    points = complex(*center) + radius * np.exp(1j * (angle + 2 * np.pi * np.arange(sides) / sides))
    return PolygonShape(tuple((point.real, point.imag) for point in points), value)


def mapped(shape, function):
    """The shape with an isometry applied to its points."""
    if isinstance(shape, CircleShape):
        return CircleShape(function(*shape.center), shape.radius, shape.permittivity)
    return PolygonShape(tuple(function(*vertex) for vertex in shape.vertices), shape.permittivity)


def random_guide(seed):
    """Overlapping shapes. Odd seeds draw on a coarse grid, so that outlines touch and coincide."""
    rng = np.random.default_rng(seed)

    def length(low, high):
        value = rng.uniform(low, high)
        return round(value * 10) / 10 if seed % 2 else value

    def material():
        return complex(rng.choice([1, 2.1, 4, 12, -20 + 1j], p=[0.3, 0.2, 0.2, 0.25, 0.05]))

    layers = [(length(0.1, 0.6), material()) for _ in range(rng.integers(1, 4))]
    if rng.random() < 0.3:
        layers.insert(rng.integers(len(layers)), (10 ** rng.uniform(-4, -2), material()))
    height, shapes = sum(layer[0] for layer in layers), []
    for _ in range(rng.integers(1, 5)):
        x, z, kind = length(0, height), length(-0.5, 1.5), rng.integers(5)
        if kind < 2:
            radius = length(0.1, 0.65)
            shapes.append(CircleShape((x, z), radius, material()))
            if rng.random() < 0.25:
                shapes.append(CircleShape((x, z), radius * rng.choice([0.5, 0.95]), material()))
        elif kind == 2:
            corners = (x, z), (x + length(0.1, 0.5), z + length(-0.3, 0.8)), (x, z + length(0.1, 1.4))
            shapes.append(PolygonShape(corners, material()))
        elif kind == 3:
            top, width, lean = x + length(0.1, 0.4), length(0.3, 1.1), length(-0.2, 0.1)
            corners = (x, z), (top, z + lean), (top, z + width - lean), (x, z + width)
            shapes.append(PolygonShape(corners, material()))
        else:
            shapes.append(regular(rng.integers(3, 13), (x, z), length(0.1, 0.5), material(), length(0, 0.3)))
    substrate = None if rng.random() < 0.2 else 2.1
    return stack(layers, shapes, rng.uniform(0.5, 4), str(rng.choice(["TE", "TM"])), substrate)


def operator(elements, decaying=False):
    """The function gamma -> M(gamma)."""
    guide, size = elements.guide, elements.space.size
    constant, linear, quadratic = summed(elements)

    def matrix(gamma):
        total = constant + gamma * linear + gamma**2 * quadratic
        for port in elements.ports:
            permittivity = port.medium(guide.omega)[0]
            beta = (gamma + 2j * np.pi * port.harmonics) ** 2 + guide.omega**2 * permittivity
            symbol = -np.sqrt(-beta) if decaying else np.exp(0.75j * np.pi) * np.sqrt(-1j * beta)
            block = port.transform.conj().T * (
                symbol if guide.polarization == "TE" else symbol / permittivity
            )
            i, j = np.meshgrid(port.unknowns, port.unknowns, indexing="ij")
            total += sparse.csr_matrix(
                ((block @ port.transform).ravel(), (i.ravel(), j.ravel())), (size, size)
            )
        return total

    return matrix


def eigentriple(elements, gamma, decaying=False):
    """The eigenvalue near gamma and the vectors with M v = 0 and w^T M = 0, scaled to w^T M' v = 1."""
    matrix = operator(elements, decaying)
    v = w = np.random.default_rng(0).normal(size=elements.space.size) + 0j
    for _ in range(20):
        value, slope = matrix(gamma), (matrix(gamma + 1e-4) - matrix(gamma - 1e-4)) / 2e-4
        factors = splu(value.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
        for _ in range(5):
            v, w = factors.solve(slope @ v), factors.solve(slope.T @ w, "T")
            v, w = v / np.linalg.norm(v), w / np.linalg.norm(w)
        w = w / (w @ (slope @ v))
        step = w @ (value @ v)
        gamma -= step
        if abs(step) < 1e-7:
            return gamma, v, w
    raise AssertionError("Newton's method did not converge")
