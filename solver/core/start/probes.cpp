#include "start/probes.hpp"

namespace qproxip {
namespace {

enum Part { kP, kQ, kG, kH, kA, kB, kLb, kUb, kParts };

// Keeps a departure's square within single precision.
constexpr double kLargestDeparture = 1e6;

bool is_limit(int part) { return part == kH || part == kLb || part == kUb; }

// Of the three, the one that goes with this part's rows.
template <class Each>
const auto& along_rows(int part, const Each& each) {
    if (part == kG || part == kH) return each.inequalities;
    return part == kA || part == kB ? each.equalities : each.variables;
}

double entry_of(const Sparse& matrix, int row, int column) {
    const int* first = matrix.index.data() + matrix.start[column];
    const int* last = matrix.index.data() + matrix.start[column + 1];
    const int* found =
        last - first == matrix.rows ? first + row : std::lower_bound(first, last, row);
    return found < last && *found == row ? matrix.value[found - matrix.index.data()] : 0;
}

}  // namespace

bool Probes::fit(const Shape& shape) const {
    const std::size_t size = part.size();
    bool fits = row.size() == size && column.size() == size && offset.size() == size &&
                scale.size() == size;
    for (std::size_t f = 0; fits && f < size; ++f)
        fits = part[f] >= 0 && part[f] < kParts && row[f] >= 0 &&
               row[f] < along_rows(part[f], shape) && column[f] >= 0 && column[f] < shape.variables;
    return fits;
}

List<float> Probes::read(const Problem& p, double far) const {
    const Sparse* matrices[] = {&p.P, nullptr, &p.G, nullptr, &p.A, nullptr, nullptr, nullptr};
    const Vector* vectors[] = {nullptr, &p.q, nullptr, &p.h, nullptr, &p.b, &p.lb, &p.ub};
    List<float> departures(count());
    for (int f = 0; f < count(); ++f) {
        const double value = vectors[part[f]] ? (*vectors[part[f]])[row[f]]
                                              : entry_of(*matrices[part[f]], row[f], column[f]);
        if (std::abs(value) >= far && is_limit(part[f])) continue;
        departures[f] =
            std::clamp((value - offset[f]) * scale[f], -kLargestDeparture, kLargestDeparture);
    }
    return departures;
}

void Probes::reorder(const Reordering& moved) {
    for (int f = 0; f < count(); ++f) {
        row[f] = along_rows(part[f], moved)[row[f]];
        column[f] = moved.variables[column[f]];
    }
}

}  // namespace qproxip
