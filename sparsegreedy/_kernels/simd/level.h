/* The loops for the instruction set that LEVEL and BITS name, in both precisions. */

#define NAME(name) SG_JOIN(name, LEVEL, )
#define NUMBER sg_real
#define IS_FLOAT SG_SINGLE
#include "vocabulary.h"
#include "vectors.h"
#include "products.h"
#include "recursion.h"
#include "exact.h"
#include "nonnegative.h"
#include "shortlist.h"
#undef NAME
#undef NUMBER
#undef IS_FLOAT

#define NAME(name) SG_JOIN(name, LEVEL, _float32)
#define NUMBER float
#define IS_FLOAT 1
#include "vocabulary.h"
#include "vectors.h"
#include "products.h"
#include "recursion.h"
#include "float32.h"
#undef NAME
#undef NUMBER
#undef IS_FLOAT

#undef LEVEL
#undef BITS
