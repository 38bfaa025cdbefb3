#include "problem/stages.hpp"

namespace qproxip {

using reduction::Meaning;

void Stages::set_reduction(std::unique_ptr<Reduction> reduction) {
    reduction_ = std::move(reduction);
    presolve_.turn_to(reduced());
    origins_ = {};
}

std::optional<Point> Stages::conflict() const {
    std::optional<Point> ray = presolve_.conflict();
    if (ray && reduction_) return reduction_->restore(*ray, Meaning::ray);
    return ray;
}

Point Stages::restore(const ModelPoint& point, bool as_ray) const {
    Point restored = presolve_.restore(point, as_ray);
    if (!reduction_) return restored;
    return reduction_->restore(restored, as_ray ? Meaning::ray : Meaning::point);
}

ModelPoint Stages::reduce(const Point& point) const {
    if (!reduction_) return presolve_.reduce(point);
    return presolve_.reduce(reduction_->reduce(point));
}

Vector Stages::to_caller(const Vector& values, double rest) const {
    Vector spread = presolve_.to_caller(values, rest);
    if (!reduction_) return spread;
    return reduction_->to_caller(spread, rest);
}

reduction::Origin Stages::origin(int entry, double sign) const {
    const auto [limit, ratio] = presolve_.origin(entry, sign);
    if (!reduction_ || limit < 0) return {limit, ratio};
    if (origins_.empty()) origins_ = reduction_->origins();
    reduction::Origin origin = origins_[limit];
    origin.ratio *= ratio;
    return origin;
}

}  // namespace qproxip
