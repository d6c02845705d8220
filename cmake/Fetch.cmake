# Builds the small libraries that weren't found, at the versions of Debian 12. They are linked into cubimax and
# need no install. Their own CMake files aren't used: current CMake refuses some, and they would install themselves.

include("${CMAKE_CURRENT_LIST_DIR}/Download.cmake")

# cubimax_fetch(TARGET NAME URL SHA256 HEADERS [FILE...]): unless the target exists, makes it from that archive's folder
# of headers and its source files. NAME_SOURCE is then as cubimax_download sets it.
function(cubimax_fetch target name url sha256 headers)
  if(TARGET ${target})
    return()
  endif()
  cubimax_download(${name} ${url} ${sha256})
  set(folder "${${name}_SOURCE}")
  set(${name}_SOURCE "${folder}" PARENT_SCOPE)
  if(NOT folder)
    return()
  endif()
  string(MAKE_C_IDENTIFIER "cubimax_${target}" own)
  if(ARGN)
    list(TRANSFORM ARGN PREPEND "${folder}/")
    add_library(${own} STATIC ${ARGN})
    set_target_properties(${own} PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
    target_include_directories(${own} SYSTEM PUBLIC "${folder}/${headers}")
  else()
    add_library(${own} INTERFACE)
    target_include_directories(${own} SYSTEM INTERFACE "${folder}/${headers}")
  endif()
  add_library(${target} ALIAS ${own})
endfunction()

cubimax_fetch(Eigen3::Eigen eigen https://gitlab.com/libeigen/eigen/-/archive/3.4.0/eigen-3.4.0.tar.bz2
  b4c198460eba6f28d34894e3a5710998818515104d6e74e5cc331ce31e46e626
  .)
cubimax_fetch(hwy::hwy highway https://github.com/google/highway/archive/refs/tags/1.0.3.tar.gz
  566fc77315878473d9a6bd815f7de78c73734acdcb745c3dde8579560ac5440e
  . hwy/aligned_allocator.cc hwy/per_target.cc hwy/print.cc hwy/targets.cc)
cubimax_fetch(fmt::fmt fmt https://github.com/fmtlib/fmt/archive/refs/tags/9.1.0.tar.gz
  5dea48d1fcddc3ec571ce2058e13910a0d4a6bab4cc09a809d8b1dd1c88ae6f2
  include src/format.cc)
cubimax_fetch(nlohmann_json::nlohmann_json json https://github.com/nlohmann/json/archive/refs/tags/v3.11.2.tar.gz
  d69f9deb6a75e2580465c6c4c5111b89c4dc2fa94e3a85fcd2ffcd9a143d9273
  include)
if(NOT UTF8PROC_LIBRARY OR NOT UTF8PROC_INCLUDE_DIR)
  cubimax_fetch(cubimax::utf8proc utf8proc https://github.com/JuliaStrings/utf8proc/archive/refs/tags/v2.8.0.tar.gz
    a0a60a79fe6f6d54e7d411facbfcc867a6e198608f2cd992490e46f04b1bcecc
    . utf8proc.c)
  if(utf8proc_SOURCE)
    target_compile_definitions(cubimax_cubimax__utf8proc PUBLIC UTF8PROC_STATIC)
    set(UTF8PROC_INCLUDE_DIR "${utf8proc_SOURCE}")
    set(UTF8PROC_LIBRARY cubimax::utf8proc)
  endif()
endif()
if(NOT RANDOM123_INCLUDE_DIR)
  cubimax_download(random123 https://github.com/DEShawResearch/random123/archive/refs/tags/v1.14.0.tar.gz
    effafd8656b18030b2a5b995cd3650c51a7c45052e6e1c21e48b9fa7a59d926e)
  if(random123_SOURCE)
    set(RANDOM123_INCLUDE_DIR "${random123_SOURCE}/include")
  endif()
endif()
