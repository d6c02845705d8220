#pragma once

#include <string>

#include "methods/certificate.h"

namespace cubimax {

const char* verdict_name(Verdict verdict);
/// What the verdict means and what it rests on, in plain sentences.
std::string explanation_of(const Conditions& conditions);

}  // namespace cubimax
