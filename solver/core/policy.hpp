// The forward pass of a policy: a tanh network from features to actions.
#pragma once

#include <memory>

#include "interface.hpp"
#include "start/predictor.hpp"

namespace qproxip {

constexpr int kWidestLayer = 256;

struct Layer {
    std::vector<float> weights;  // input by input: all the outputs of each lie together
    std::vector<float> bias;
};

// qproxip.Policy checks a file and lays it out like this, with the features and actions in the
// method's order.
struct Policy {
    MethodKind method;
    std::vector<float> offset, scale;  // input = (feature - offset) * scale, within +-limit
    float limit;
    std::vector<Layer> layers;  // none for a constant policy
    Vector low, high;           // the actions at outputs of -1 and 1
    std::optional<Predictor> predictor;
    std::shared_ptr<const Policy> steering;  // acts in its place from a predicted start

    void check_shapes() const;
    bool is_hand_rule() const;
    Action act(const Features& features) const;
};

}  // namespace qproxip
