// The way from the caller's problem to the model: a reduction, if there is one, and then presolve.
#pragma once

#include "problem/presolve.hpp"
#include "reduction/reduction.hpp"

namespace qproxip {

// What each stage has taken out of the objective.
struct ObjectiveOffsets {
    double reduction = 0;
    double presolve = 0;  // of x'Px + q'x
};

class Stages {
   public:
    explicit Stages(const Problem& caller) : caller_(caller), presolve_(caller) {}

    // Takes null for none. Either way, presolve must then run on new matrices.
    void set_reduction(std::unique_ptr<Reduction> reduction);
    const Reduction* reduction() const { return reduction_.get(); }
    Presolve& presolve() { return presolve_; }
    const Problem& caller() const { return caller_; }
    // What presolve works on.
    const Problem& reduced() const { return reduction_ ? reduction_->problem() : caller_; }

    // These do what their namesakes in `Presolve` do, but on the caller's problem.
    std::optional<Point> conflict() const;
    Point restore(const ModelPoint& point, bool as_ray) const;
    ModelPoint reduce(const Point& point) const;
    Vector to_caller(const Vector& values, double rest) const;
    reduction::Origin origin(int entry, double sign) const;

    // What the reduction adds to the cost of `restore` or `reduce`.
    double undoing_work() const { return reduction_ ? reduction_->restoring_work() : 0; }
    ObjectiveOffsets objective_offsets() const {
        return {reduction_ ? reduction_->constant() : 0, presolve_.objective_shift()};
    }

   private:
    const Problem& caller_;
    std::unique_ptr<Reduction> reduction_;
    Presolve presolve_;
    mutable List<reduction::Origin> origins_;  // found when first needed, which is seldom
};

}  // namespace qproxip
