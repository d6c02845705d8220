#include "methods/method.h"

#include "methods/cubic.h"
#include "methods/first_order.h"
#include "methods/kronecker_metric.h"

namespace cubimax {

std::unique_ptr<Method> make_method(const SolverOptions& options, Envelope& envelope,
                                    const std::vector<LayerLayout>& layers, const Kernels& kernels) {
  switch (options.method) {
    case MethodKind::gda:
      return std::make_unique<Gda>(options);
    case MethodKind::adam:
      return std::make_unique<Adam>(options, envelope.size());
    case MethodKind::cubic:
      break;
  }
  std::unique_ptr<Metric> metric = std::make_unique<Metric>();
  if (options.metric == MetricKind::kronecker) metric = std::make_unique<KroneckerMetric>(layers, kernels);
  return std::make_unique<Cubic>(options, envelope, std::move(metric));
}

}  // namespace cubimax
