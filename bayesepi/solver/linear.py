"""Small dense linear systems in compiled code, which cannot allocate and so cannot call LAPACK.

A matrix lies row by row. Its factors L and U overwrite it, and `swaps` holds each column's pivot row.
"""

from bayesepi.compiler.native import Pointer, jit_internal

_THRESHOLD = 1e-3


@jit_internal
def factorise(n: int, a: Pointer, scales: Pointer, swaps: Pointer) -> int:
    """Gaussian elimination with threshold pivoting. It returns the determinant's sign.

    A pivot off the diagonal could let rounding in a large state swamp a small one. So the diagonal
    stays unless it is tiny, and then each row competes in units of its own scale. `scales` is
    permuted along with the rows.
    """
    sign = 1
    for column in range(n):
        best, largest, pivot = 0.0, 0.0, column
        for row in range(column, n):
            largest = max(largest, abs(a[row * n + column]))
            size = abs(a[row * n + column]) / scales[row]
            if size > best:
                best, pivot = size, row
        if best == 0.0:
            return 0
        if abs(a[column * n + column]) >= _THRESHOLD * largest:
            pivot = column
        swaps[column] = pivot
        if pivot != column:
            sign = -sign
            scales[pivot], scales[column] = scales[column], scales[pivot]
            for j in range(n):
                a[pivot * n + j], a[column * n + j] = a[column * n + j], a[pivot * n + j]
        if a[column * n + column] < 0.0:
            sign = -sign
        for row in range(column + 1, n):
            if a[row * n + column] != 0.0:
                factor = a[row * n + column] = a[row * n + column] / a[column * n + column]
                for j in range(column + 1, n):
                    a[row * n + j] -= factor * a[column * n + j]
    return sign


@jit_internal
def solve(n: int, a: Pointer, swaps: Pointer, b: Pointer) -> None:
    """Overwrite `b` with x, where A x = b."""
    for i in range(n):
        b[i], b[swaps[i]] = b[swaps[i]], b[i]
    for i in range(n):
        for j in range(i):
            b[i] -= a[i * n + j] * b[j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= a[i * n + j] * b[j]
        b[i] /= a[i * n + i]


@jit_internal
def solve_transposed(n: int, a: Pointer, swaps: Pointer, b: Pointer) -> None:
    """Overwrite `b` with x, where x A = b."""
    for i in range(n):
        b[i] /= a[i * n + i]
        for j in range(i + 1, n):
            b[j] -= a[i * n + j] * b[i]
    for i in range(n - 1, -1, -1):
        for j in range(i):
            b[j] -= a[i * n + j] * b[i]
    for i in range(n - 1, -1, -1):
        b[i], b[swaps[i]] = b[swaps[i]], b[i]
