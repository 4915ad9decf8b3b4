/* The loops for the instruction set that LEVEL and BITS name, in both precisions. */

#define NAME(name) SG_JOIN(name, LEVEL, )
#define NUMBER sg_real
#define IS_FLOAT SG_SINGLE
#include "simd_words.h"
#include "simd_vectors.h"
#include "simd_product.h"
#include "simd_loops.h"
static const sg_loops NAME(loops) = {
    NAME(dot),         NAME(square_and_dot), NAME(dots),      NAME(subtract), NAME(scale),
    NAME(add_squares), NAME(sweep),          NAME(shortlist), NAME(mix),      NAME(multiply),
};
#undef NAME
#undef NUMBER
#undef IS_FLOAT

#define NAME(name) SG_JOIN(name, LEVEL, _narrow)
#define NUMBER float
#define IS_FLOAT 1
#include "simd_words.h"
#include "simd_vectors.h"
#include "simd_product.h"
#include "simd_screen.h"
static const sg_narrow_loops NAME(loops) = {
    BLOCK,        NAME(combine),    NAME(dots), NAME(convert),  NAME(transpose),
    NAME(update), NAME(list_above), NAME(mix),  NAME(multiply),
};
#undef NAME
#undef NUMBER
#undef IS_FLOAT

#undef LEVEL
#undef BITS
#include "simd_words.h"
