// An iterate of either method, and its residuals.
//
// Every finite limit of a variable or an inequality row reads  sign * (v - value) + s = 0,  with
// v the variable or the row's value, a slack s > 0 and a multiplier z > 0.
#pragma once

#include <cstdint>

#include "interior/kkt.hpp"
#include "problem/scaling.hpp"
#include "problem/stages.hpp"
#include "status/optimality.hpp"

namespace qproxip {

// From this many on, some variable may be in so many rows that it dwarfs the others.
constexpr int kManyLimits = 2000;

struct Limits {
    Indices entry;  // the variable or row
    List<float> sign;
    Vector value;
    // The same as `entry` and `sign`, in fewer bytes: the place in a table of its section, which
    // has one for each entry's lower limit and then one for each entry's upper limit.
    List<std::uint16_t> side;

    int count() const { return length(entry); }
};

// These go between a value for each entry of a section and one for each of its limits. Both
// arguments begin with the section.
//
// Each entry gets the value of its upper limit, plus `lower` times that of its lower.
QPROXIP_INLINE void add_up_sides(const Limits& limits, const Section& section, double lower,
                                 const double* of_limit, double* of_entry) {
    const int entries = section.entries();
    const std::uint16_t* side = limits.side.data() + section.first_limit;
    double table[kSectionLimits];
    std::fill_n(table, 2 * entries, 0.0);
    for (int k = 0; k < section.end_limit - section.first_limit; ++k) table[side[k]] = of_limit[k];
    for (int i = 0; i < entries; ++i) of_entry[i] = lower * table[i] + table[entries + i];
}

// Each limit gets its sign times the value of its entry. `table` holds those values from
// `section.entries()` on, and its first part is overwritten.
QPROXIP_INLINE void spread_outwards(const Limits& limits, const Section& section, double* table,
                                    double* of_limit) {
    const int entries = section.entries();
    const std::uint16_t* side = limits.side.data() + section.first_limit;
    for (int i = 0; i < entries; ++i) table[i] = -table[entries + i];
    for (int k = 0; k < section.end_limit - section.first_limit; ++k) of_limit[k] = table[side[k]];
}

struct Iterate {
    Vector point;  // x, then the rows' multipliers y
    Vector s, z;
};

struct Residuals {
    Vector main;   // the dual residual, then Cx - b for equalities and 0 for other rows
    Vector limit;  // sign * (v - value) + s
};

// In the model's units, but for `optimality`, which estimates what the caller's data would give.
struct Progress {
    Optimality optimality;
    double primal = 0, dual = 0, mu = 0;
    double primal_size = 0, dual_size = 0;  // the largest variable and the largest multiplier
    double quadratic = 0, linear = 0;       // x'Px and q'x
    double support = 0;                     // the multipliers times their limits
    double dual_leak = 0;                   // the largest entry of C'y + z_box
    double smallest_product = 0, largest_product = 0;
    double curvature = 0;  // the largest entry of P
};

class State {
   public:
    void set_up(const Model& model, const Scaling& scaling, ObjectiveOffsets offsets, Team& team);

    // Brings the residuals and the progress up to date with the iterate.
    void measure(Kkt& kkt);

    // Measures a given point, or the origin if null. Its slacks and multipliers may be zero.
    void move_to(const ModelPoint* point, Kkt& kkt, bool measured = true);

    // x, then Cx, where the state was last measured or moved to.
    double value(int entry) const {
        return entry < model->variables ? iterate.point[entry] : products_.constraints[entry];
    }

    const double* row_values() const { return products_.constraints.data() + model->variables; }

    // The iterate without its slacks, which `unscaled` does not read.
    void copy_point(Iterate& copy) const;
    ModelPoint unscaled(const Iterate& of) const;
    ModelPoint scaled(ModelPoint point) const;

    double cost() const { return scaling_->cost; }

    const Model* model = nullptr;
    Limits limits;  // section by section
    Sections sections;
    int equalities = 0;
    bool is_mostly_linear = false;  // P leaves out more than half of the variables
    List<float> equality;           // 1 for each equality row and 0 for all other entries
    Vector unit;                    // turns an entry of `residuals.main` into the caller's units
    Vector limit_unit;              // and likewise a slack
    Iterate iterate;
    Residuals residuals;
    Progress progress;

   private:
    struct Sums;

    // The sum of sign * z over each entry's limits, and y for equalities.
    void net_multipliers(const Section& section, const Iterate& of, double* multiplier) const;
    Sums evaluate(const Section& section);
    Progress summarize(const Sums& sums) const;

    const Scaling* scaling_ = nullptr;
    ObjectiveOffsets offsets_;
    double curvature_ = 0;
    Vector bound_multiplier_;
    Products products_;
};

}  // namespace qproxip
