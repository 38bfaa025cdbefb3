// What the phases of a solve work in.
#pragma once

#include "interior/newton.hpp"

namespace qproxip {

struct Workspace {
    Settings settings;
    Watchdog watchdog;
    Tally tally;
    Kkt kkt{tally};
    State state;
    Newton newton;
    Units units;
};

}  // namespace qproxip
