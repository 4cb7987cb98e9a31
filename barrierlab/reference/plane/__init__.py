"""True values for a system of two variables, whose barrier leaves a rectangle.

`region` reads the rectangle off the barrier, `mesh` places elements in it, `elements` has the
polynomials on them, `backward` solves the equation once, and `refinement` until it has converged.
"""
