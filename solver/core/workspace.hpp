// What the phases of a solve work in.
#pragma once

#include "interior/newton.hpp"

namespace qproxip {

struct Workspace {
    explicit Workspace(const Settings& given) : settings(given), team(given.threads) {}

    Settings settings;
    Team team;
    Watchdog watchdog;
    Tally tally;
    Kkt kkt{tally, team};
    State state;
    Newton newton;
    Units units;
};

}  // namespace qproxip
