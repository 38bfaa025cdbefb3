// Filled from qproxip.Settings, which holds the defaults and says what each one means.
#pragma once

namespace qproxip {

enum class Factorization { automatic, dense, simplicial, supernodal };

struct Settings {
    double eps_abs{};
    double eps_rel{};
    int max_iter{};
    double time_limit{};
    double max_memory{};
    int threads{};
    bool active_set{};
    bool presolve{};
    bool always_reduce{};  // whether or not it pays, for tests and sweeps
    bool scaling{};
    bool other_scaling{};  // for a second attempt
    Factorization factorization{};
    bool paper_termination{};
    int max_outer_iter{};
    int max_inner_iter{};
};

}  // namespace qproxip
