#include <gtest/gtest.h>

#include <iostream>

#include "io/hdf5_file.h"
#include "kernels/kernels.h"
#include "parallel/communicator.h"

// Suites named Distributed* also run on two and three ranks.
int main(int argc, char** argv) {
  if (argc == 2 && std::string_view(argv[1]) == "--instruction-sets") {
    for (const std::string& name : cubimax::instruction_sets()) std::cout << name << '\n';
    return 0;
  }
  cubimax::start_hdf5();
  const cubimax::MpiSession session;
  testing::InitGoogleTest(&argc, argv);
  return RUN_ALL_TESTS();
}
