#include <gtest/gtest.h>

#include "parallel/communicator.h"

// Suites named Distributed* also run on two and three ranks.
int main(int argc, char** argv) {
  const cubimax::MpiSession session;
  testing::InitGoogleTest(&argc, argv);
  return RUN_ALL_TESTS();
}
