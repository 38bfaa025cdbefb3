#include "policy.hpp"

#include "errors.hpp"

namespace qproxip {
namespace {

using Floats = float __attribute__((vector_size(32), aligned(4), may_alias));

// tanh(x) = 2t / (1 + t^2) with t = tanh(x / 2), twice, from a Pade approximant that is exact to
// single precision up to 2.25. Unlike std::tanh, it vectorises.
QPROXIP_INLINE float fast_tanh(float x) {
    const float clipped = x > 9 ? 9 : x < -9 ? -9 : x, u = clipped / 4, v = u * u;
    const float top = u * (135135 + v * (17325 + v * (378 + v)));
    const float bottom = 135135 + v * (62370 + v * (3150 + 28 * v));
    const float t = top / bottom, a = 2 * t, b = 1 + t * t;
    return 2 * a * b / (a * a + b * b);
}

template <int Packs>
QPROXIP_INLINE void apply_columns(const Layer& layer, int first, int inputs, const float* input,
                                  float* output) {
    const int outputs = length(layer.bias);
    Floats sum[Packs];
    for (int p = 0; p < Packs; ++p)
        sum[p] = *reinterpret_cast<const Floats*>(&layer.bias[first + 8 * p]);
    const float* weights = &layer.weights[first];
    for (int j = 0; j < inputs; ++j, weights += outputs)
        for (int p = 0; p < Packs; ++p)
            sum[p] += *reinterpret_cast<const Floats*>(weights + 8 * p) * input[j];
    for (int p = 0; p < Packs; ++p) *reinterpret_cast<Floats*>(output + first + 8 * p) = sum[p];
}

QPROXIP_SIMD void apply(const Layer& layer, int inputs, bool hidden, const float* input,
                        float* output) {
    const int outputs = length(layer.bias);
    int first = 0;
    for (; first + 32 <= outputs; first += 32)
        apply_columns<4>(layer, first, inputs, input, output);
    for (; first + 16 <= outputs; first += 16)
        apply_columns<2>(layer, first, inputs, input, output);
    if (first < outputs) apply_columns<1>(layer, first, inputs, input, output);
    if (!hidden) return;
#pragma omp simd
    for (int i = 0; i < outputs; ++i) output[i] = fast_tanh(output[i]);
}

}  // namespace

void Policy::check_shapes() const {
    const Interface& names = interface_of(method);
    bool fits = offset.size() == names.features.size() && scale.size() == offset.size() &&
                low.size() == names.actions.size() && high.size() == low.size();
    std::size_t inputs = offset.size();
    for (const Layer& layer : layers) {
        const std::size_t outputs = layer.bias.size();
        fits &= outputs > 0 && outputs % 8 == 0 && outputs <= kWidestLayer &&
                layer.weights.size() == inputs * outputs;
        inputs = outputs;
    }
    if (!fits || (!layers.empty() && inputs < low.size()))
        refuse<std::invalid_argument>("the policy's layers do not fit its method");
}

bool Policy::is_hand_rule() const {
    const std::vector<ActionRange>& ranges = interface_of(method).actions;
    for (int a = 0; a < length(ranges); ++a)
        if ((low[a] + high[a]) / 2 != ranges[a].neutral) return false;
    return layers.empty();
}

Action Policy::act(const Features& features) const {
    float first[kWidestLayer], second[kWidestLayer];
    float *input = first, *output = second;
    int inputs = length(offset);
    for (int j = 0; j < inputs; ++j)
        input[j] = std::clamp((features[j] - offset[j]) * scale[j], -limit, limit);
    for (const Layer& layer : layers) {
        apply(layer, inputs, &layer != &layers.back(), input, output);
        inputs = length(layer.bias);
        std::swap(input, output);
    }
    Action action{};
    for (int a = 0; a < length(low); ++a) {
        const double position = layers.empty() ? 0 : std::clamp<double>(input[a], -1, 1);
        action[a] = (low[a] + high[a]) / 2 + position * (high[a] - low[a]) / 2;
    }
    return action;
}

}  // namespace qproxip
