// Lets programs that were written for MATHTOOL run on MATH2, through its public interface alone.
#pragma once

#include <petscmat.h>

namespace h2 {

// Under -mat_h2_replace_htool, makes the type "htool" create a MATH2.
PetscErrorCode register_htool_alias_on_request();

} // namespace h2
