"""High-order edge elements for Maxwell's equations in a layered, three-dimensional unit cell.

The axis x runs up through the layers, y across the guide, and z along it. Lengths are in periods along z, and
omega is the vacuum wavenumber. The (y, z) plane is the *plan*, and each layer is a pattern in the plan that
is extruded along x.

The weak form
-------------
The electric field solves  curl curl E = omega^2 eps E,  and gains the factor exp(gamma) over one period.
Split gamma = i k_z + delta, with a real k_z near the modes that are sought, and write

    E = u exp(delta z),

where u has the Floquet phase exp(i k_z), like the basis functions. Multiply the equation by
conj(v) exp(-delta z), for a basis function v. That product is periodic, so on integrating by parts over the
unit cell only the two *ports* are left of the boundary, the planes x = const where the half-spaces begin:

    - int curl_(-delta) conj(v) . curl_(delta) u  +  omega^2 int conj(v) . eps u
        - int_ports conj(v) . (n x curl_(delta) u)  =  0.

Here n is the outward normal, and curl_(delta) is the curl with d/dz + delta in the place of d/dz. So the
first integral is quadratic in delta. Beyond a port, each Fourier harmonic with the wave vector q = (q_y, q_z)
goes as exp(s d) at the distance d, where s^2 = q . q - omega^2 eps. It has no divergence, which gives its
normal component from the tangential E_t, and with that the Dirichlet-to-Neumann (DtN) map

    - n x curl E = (s - q q^T / s) E_t.

The left side of the weak form is thus the matrix of `fem.discretization`,

    M = A_0 + delta A_1 + delta^2 A_2  +  sum over the materials of omega^2 eps A_eps  +  T^H diag(D) T.

Integrals over the plan are divided by its area, so that T gives the amplitudes of plane waves.

The basis
---------
As the layers are extruded, each basis function is a function of x times one of the plan:

    E_x:         (discontinuous in x)  times  (continuous scalar function of the plan),
    E_y, E_z:    (continuous in x)     times  (edge function of the plan).

The tangential field is then continuous across every face, and each matrix is a sum of Kronecker products.
The space also holds the gradient of each continuous scalar product. That exact sequence is what keeps
spurious modes away (Monk, "Finite Element Methods for Maxwell's Equations", 2003).

Not all products are kept. Each function has a *cost*, which rises as its expected share of the field's energy
falls, and a product is kept if its factors cost 1 at most. This thins the basis as a sparse grid does
(Bungartz and Griebel, "Sparse grids", Acta Numerica, 2004). A finer *level* lowers the costs, and so keeps
more.

The modules
-----------
Each builds on those above it.

    profiles     The few functions on one interval that matter most to a field, and their costs.
    metric       The weights that a change of coordinates puts into the curl term and the mass term.
    axis         The basis along one axis, which is joined from the profiles of its intervals.
    division     Cuts an axis into intervals, and chooses the profiles of each.
    symmetry     Symmetry classes, and the span of each axis that a class needs.
    scales       The wavenumbers and rates of decay in a cell, from which its mesh is sized.
    pml          The box round an isolated guide that leaks or bends, whose PMLs stand in for the ports.
    request      `MeshRequest`: a cell, a symmetry class, a level and the Bloch wavenumbers.
    slopes       The weights of the shear under which sloped walls stand upright.
    kronecker    The kept products of two bases, and the rows of Kronecker products on them.
    plan         What a basis of the plan must give, and the one for rectangular patterns.
    triangles/   The basis of the plan for any other pattern: Nedelec's elements on curved triangles.
    mesh         Makes the bases of x and of the plan for a request, and moves them with the interfaces.
    ports        T and D: the Fourier coefficients on the ports, and their DtN symbols.
    table        The unknowns of a field by their two factors, whole or spread over the ranks.
    elements     `VectorElements`, which numbers the unknowns and assembles M.
    solver/      Solves fine levels from their Kronecker factors, without assembling them.
    field        E and H of a solution, at any point.
"""
