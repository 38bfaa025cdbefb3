// Addresses to prefetch.
#pragma once

#include <cstddef>
#include <cstdint>

namespace qproxip {

// Where `values[index]` would lie. A prefetch may reach outside of an array, or past an empty one,
// and there the sum of a pointer and an index is undefined. So this adds integers.
template <class T>
inline const void* address_of(const T* values, std::ptrdiff_t index) {
    const auto first = reinterpret_cast<std::uintptr_t>(values);
    return reinterpret_cast<const void*>(first + static_cast<std::uintptr_t>(index) * sizeof(T));
}

}  // namespace qproxip
