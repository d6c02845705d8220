#pragma once

#include "cubimax/command.h"
#include "cubimax/formula.h"
#include "cubimax/solve.h"
#include "cubimax/version.h"
