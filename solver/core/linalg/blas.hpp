// SciPy's BLAS, reached through pointers that Python hands over at import.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip::blas {

struct Library {
    void (*dgemm)(const char*, const char*, const int*, const int*, const int*, const double*,
                  const double*, const int*, const double*, const int*, const double*, double*,
                  const int*) = nullptr;
    double (*ddot)(const int*, const double*, const int*, const double*, const int*) = nullptr;
    int (*get_threads)() = nullptr;  // null unless the library is OpenBLAS
    void (*set_threads)(int) = nullptr;
};

void install(const Library& library);

// Keeps the library's own thread pool idle while any instance lives.
class SingleThreaded {
   public:
    SingleThreaded();
    ~SingleThreaded();
    SingleThreaded(const SingleThreaded&) = delete;
    SingleThreaded& operator=(const SingleThreaded&) = delete;
};

// C -= A B', column-major.
void subtract_product(int rows, int columns, int depth, const double* A, int A_stride,
                      const double* B, int B_stride, double* C, int C_stride);

// Rounds as NumPy's `a @ b` does.
double dot(const double* a, const double* b, int size);

}  // namespace qproxip::blas
