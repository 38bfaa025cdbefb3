#include "interface.hpp"

#include "interior/predictor_corrector.hpp"
#include "interior/two_loop.hpp"

namespace qproxip {

const Interface& interface_of(MethodKind kind) {
    return kind == MethodKind::two_loop ? TwoLoop::interface() : PredictorCorrector::interface();
}

Action neutral_action(MethodKind kind) {
    const std::vector<ActionRange>& ranges = interface_of(kind).actions;
    Action action{};
    for (int a = 0; a < length(ranges); ++a) action[a] = ranges[a].neutral;
    return action;
}

Action bounded(MethodKind kind, Action action) {
    const std::vector<ActionRange>& ranges = interface_of(kind).actions;
    for (int a = 0; a < length(ranges); ++a) {
        if (!std::isfinite(action[a])) return neutral_action(kind);
        action[a] = std::clamp(action[a], ranges[a].low, ranges[a].high);
    }
    return action;
}

}  // namespace qproxip
