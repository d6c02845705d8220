#pragma once

#include "config/catalog.h"

namespace cubimax {

/// A user's problem alone, which must outlive the catalog, or for null the built-in ones.
std::unique_ptr<const Catalog> make_catalog(Problem* user);

}  // namespace cubimax
