// A libFuzzer target for MatLoad(): any bytes give an error, or a matrix that can be used. tests/storage.cmake tells how to run it.
#include <petsch2.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

namespace {

using Bytes = std::vector<std::uint8_t>;

// Mends the checksums, so that the parser behind them is reached. For a little-endian machine.
Bytes with_right_checksums(Bytes bytes)
{
  uLong checksum = 0;
  for (std::size_t summed = 0, frame = 12; frame + 8 <= bytes.size(); frame = summed) {
    std::uint32_t word = 0;
    std::memcpy(&word, &bytes[frame], 4);
    const std::size_t end = frame + 4 + word;
    if (end + 4 > bytes.size()) break;
    word = checksum = crc32(checksum, &bytes[summed], end - summed);
    std::memcpy(&bytes[end], &word, 4);
    summed = end + 4;
  }
  return bytes;
}

void must(PetscErrorCode code)
{
  if (code != 0) std::abort();
}

// Absurd numbers may make the preconditioner fail, but only by an error.
void use(Mat A)
{
  Vec x = nullptr, y = nullptr;
  PC pc = nullptr;
  must(MatCreateVecs(A, &x, &y));
  must(VecSet(x, 1));
  must(MatMult(A, x, y));
  must(MatMultTranspose(A, y, x));
  (void)MatGetDiagonal(A, y);
  must(PCCreate(PETSC_COMM_SELF, &pc));
  must(PCSetType(pc, PCH2MG));
  must(PCSetOperators(pc, A, A));
  if (PCSetUp(pc) == 0) (void)PCApply(pc, x, y);
  must(PCDestroy(&pc));
  must(VecDestroy(&x));
  must(VecDestroy(&y));
}

void load(const Bytes &bytes)
{
  static const int file = memfd_create("matrix", 0);
  if (ftruncate(file, 0) != 0 || pwrite(file, bytes.data(), bytes.size(), 0) != static_cast<ssize_t>(bytes.size())) std::abort();
  PetscViewer viewer = nullptr;
  Mat A = nullptr;
  must(PetscViewerBinaryOpen(PETSC_COMM_SELF, ("/dev/fd/" + std::to_string(file)).c_str(), FILE_MODE_READ, &viewer));
  must(MatCreate(PETSC_COMM_SELF, &A));
  must(MatSetType(A, MATH2));
  if (MatLoad(A, viewer) == 0) use(A);
  must(MatDestroy(&A));
  must(PetscViewerDestroy(&viewer));
}

} // namespace

extern "C" int LLVMFuzzerInitialize(int *, char ***)
{
  must(PetscOptionsSetValue(nullptr, "-no_signal_handler", "1"));
  must(PetscOptionsSetValue(nullptr, "-viewer_binary_skip_info", "1"));
  must(PetscInitializeNoArguments());
  must(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  must(PetscH2InitializePackage());
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t *data, std::size_t size)
{
  const Bytes bytes(data, data + size), mended = with_right_checksums(bytes);
  load(bytes);
  if (mended != bytes) load(mended);
  return 0;
}
