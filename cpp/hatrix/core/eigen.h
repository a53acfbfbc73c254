// Eigen, with simpler loops for assigning and reducing vectors. Always include Eigen through here.
//
// Each of Eigen's loops has a scalar head that reaches an aligned address, a vectorised body and a
// scalar tail. The compiler cannot tell that head and tail are short, so it vectorises them too,
// for every expression. The loops below have no head, and a tail that is left alone. They compile
// much sooner, and the rounding of a sum does not depend on where its terms lie in memory.
#pragma once

#include <Eigen/Core>
#include <utility>

// A compiler does not vectorise a loop that contains assembly, even if it is empty.
#ifdef __GNUC__
#define HATRIX_KEEP_LOOP_SCALAR __asm__ volatile("")
#else
#define HATRIX_KEEP_LOOP_SCALAR
#endif

// NOLINTBEGIN(readability-identifier-naming): these are Eigen's names.
namespace Eigen::internal {

// Assigns a vector, or a matrix whose columns are adjacent.
template <class To, class From, class Operation, int kVersion>
struct dense_assignment_loop<generic_dense_assignment_kernel<To, From, Operation, kVersion>,
                             LinearVectorizedTraversal, NoUnrolling> {
  template <class Kernel>
  static void run(Kernel& kernel) {
    using Packet = typename Kernel::PacketType;
    constexpr Index kSize = unpacket_traits<Packet>::size;
    const Index size = kernel.size();
    Index i = 0;
    for (; i + kSize <= size; i += kSize) {
      kernel.template assignPacket<Unaligned, Unaligned, Packet>(i);
    }
#pragma GCC unroll 1
    for (; i < size; ++i) {
      HATRIX_KEEP_LOOP_SCALAR;
      kernel.assignCoeff(i);
    }
  }
};

// Assigns a block of a matrix, a column at a time.
template <class To, class From, class Operation, int kVersion>
struct dense_assignment_loop<generic_dense_assignment_kernel<To, From, Operation, kVersion>,
                             SliceVectorizedTraversal, NoUnrolling> {
  template <class Kernel>
  static void run(Kernel& kernel) {
    using Packet = typename Kernel::PacketType;
    constexpr Index kSize = unpacket_traits<Packet>::size;
    const Index size = kernel.innerSize();
    for (Index j = 0, count = kernel.outerSize(); j < count; ++j) {
      Index i = 0;
      for (; i + kSize <= size; i += kSize) {
        kernel.template assignPacketByOuterInner<Unaligned, Unaligned, Packet>(j, i);
      }
#pragma GCC unroll 1
      for (; i < size; ++i) {
        HATRIX_KEEP_LOOP_SCALAR;
        kernel.assignCoeffByOuterInner(j, i);
      }
    }
  }
};

// Takes a sum, a product, a minimum or a maximum.
template <class Operation, class Source>
struct redux_impl<Operation, redux_evaluator<Source>, LinearVectorizedTraversal, NoUnrolling> {
  template <class Expression>
  static auto run(const redux_evaluator<Source>& terms, const Operation& operation,
                  const Expression& expression) {
    using Packet = typename redux_traits<Operation, redux_evaluator<Source>>::PacketType;
    constexpr Index kSize = unpacket_traits<Packet>::size;
    const Index size = expression.size();
    typename Expression::Scalar result;
    Index i = 1;
    if (size >= kSize) {
      Packet even = terms.template packet<Unaligned, Packet>(0);
      i = kSize;
      if (size >= 2 * kSize) {
        // Two running totals let one addition start before the other has finished.
        Packet odd = terms.template packet<Unaligned, Packet>(kSize);
        for (i = 2 * kSize; i + kSize <= size; i += kSize) {
          even = std::exchange(
              odd, operation.packetOp(even, terms.template packet<Unaligned, Packet>(i)));
        }
        even = operation.packetOp(even, odd);
      }
      result = operation.predux(even);
    } else {
      result = terms.coeff(0);
    }
#pragma GCC unroll 1
    for (; i < size; ++i) {
      HATRIX_KEEP_LOOP_SCALAR;
      result = operation(result, terms.coeff(i));
    }
    return result;
  }
};

}  // namespace Eigen::internal
// NOLINTEND(readability-identifier-naming)
