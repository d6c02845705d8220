"""What `cmake --install` gives, used from elsewhere."""

from pathlib import Path

from harness import BUILD, cubimax, run

CONSUMER = """cmake_minimum_required(VERSION 3.21)
project(consumer CXX)
find_package(cubimax REQUIRED)
add_executable(consumer main.cc)
target_link_libraries(consumer cubimax::cubimax)
"""


def test_a_moved_install_solves_and_links(synthetic):
    run(["cmake", "--install", BUILD, "--prefix", Path("first").absolute()])
    prefix = Path("first").rename("moved").absolute()
    assert "converged" in run([prefix / "bin/cubimax", "solve", *synthetic, "--output", "run"]).stdout

    Path("CMakeLists.txt").write_text(CONSUMER)
    Path("main.cc").write_text(
        "#include <cubimax/version.h>\n#include <cstdio>\nint main() { std::puts(cubimax::version()); }\n"
    )
    run(["cmake", "-S", ".", "-B", "consumer", f"-DCMAKE_PREFIX_PATH={prefix}"])
    run(["cmake", "--build", "consumer"])
    assert "cubimax " + run(["consumer/consumer"]).stdout == cubimax("--version").stdout
