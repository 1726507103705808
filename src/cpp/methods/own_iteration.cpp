#include "fpa/own_iteration.hpp"

#include "methods/driver.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

class UsersIteration final : public Iteration {
 public:
  UsersIteration(const OwnIteration& own, Runtime& runtime) : own_(own), runtime_(runtime) {}

  std::optional<Status> start(Progress& figures) override { return counted(own_.start, figures); }
  std::optional<Status> step(Progress& figures) override { return counted(own_.step, figures); }
  void finish(Result& result) override { own_.finish(result); }

 private:
  std::optional<Status> counted(const decltype(OwnIteration::step)& call, Progress& figures) {
    figures.work = runtime_.work;
    const std::optional<Status> status = call(figures);
    runtime_.work = figures.work;
    return status;
  }

  const OwnIteration& own_;
  Runtime& runtime_;
};

}  // namespace

Result drive(const OwnIteration& iteration, const Options& options, const Callback& callback) {
  require(iteration.start && iteration.step && iteration.finish,
          "an OwnIteration needs start, step and finish");
  validate(options);
  Result result;
  Runtime::run(options, 0, [&](Runtime& runtime) {
    UsersIteration adapted(iteration, runtime);
    result = drive(adapted, runtime, callback);
  });
  return result;
}

}  // namespace fpa
