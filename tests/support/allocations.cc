// The linker's --wrap sends the program's calls here. Unlike a replaced malloc, that leaves sanitizers
// working.

#include "support/allocations.h"

#include <new>

namespace cubimax {
namespace {

std::size_t allocation_count = 0;

}  // namespace

std::size_t allocations_so_far() { return allocation_count; }

void* real_malloc(std::size_t size) asm("__real_malloc");
void* real_calloc(std::size_t count, std::size_t size) asm("__real_calloc");
void* real_new(std::size_t size) asm("__real__Znwm");
void* real_aligned_new(std::size_t size, std::align_val_t alignment) asm("__real__ZnwmSt11align_val_t");

void* counted_malloc(std::size_t size) asm("__wrap_malloc");
void* counted_calloc(std::size_t count, std::size_t size) asm("__wrap_calloc");
void* counted_new(std::size_t size) asm("__wrap__Znwm");
void* counted_aligned_new(std::size_t size, std::align_val_t alignment) asm("__wrap__ZnwmSt11align_val_t");

void* counted_malloc(std::size_t size) {
  ++allocation_count;
  return real_malloc(size);
}

void* counted_calloc(std::size_t count, std::size_t size) {
  ++allocation_count;
  return real_calloc(count, size);
}

void* counted_new(std::size_t size) {
  ++allocation_count;
  return real_new(size);
}

void* counted_aligned_new(std::size_t size, std::align_val_t alignment) {
  ++allocation_count;
  return real_aligned_new(size, alignment);
}

}  // namespace cubimax
