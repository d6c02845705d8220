#include "cubimax/command.h"

// SimGrid looks it up by name.
[[gnu::visibility("default")]] int main(int argc, char** argv) { return cubimax::run_command(argc, argv); }
