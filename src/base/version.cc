#include "cubimax/version.h"

namespace cubimax {

const char* version() { return CUBIMAX_VERSION; }

}  // namespace cubimax
