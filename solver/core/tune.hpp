#pragma once
#include <cstdlib>
#define TUNE(name, d) ([]{ static const double v = std::getenv("T_" #name) ? std::atof(std::getenv("T_" #name)) : double(d); return v; }())
