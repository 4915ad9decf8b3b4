/* The loops for the instruction set that LEVEL and BITS name, in both precisions. */

#define NAME(name) SG_JOIN(name, LEVEL, )
#define NUMBER sg_real
#define IS_FLOAT SG_SINGLE
#include "vocabulary.h"
#include "vectors.h"
#include "products.h"
#include "exact.h"
#include "structure.h"
static const sg_loops NAME(loops) = {
    NAME(dot),           NAME(square_and_dot), NAME(dots),          NAME(subtract),
    NAME(scale),         NAME(add_squares),    NAME(update),        NAME(shortlist),
    NAME(mix),           NAME(multiply),       NAME(multiply_pair), NAME(add_scattered),
    NAME(invert_roots),  NAME(keep_positive),  NAME(rotate),        NAME(blend),
};
#undef NAME
#undef NUMBER
#undef IS_FLOAT

#define NAME(name) SG_JOIN(name, LEVEL, _float32)
#define NUMBER float
#define IS_FLOAT 1
#include "vocabulary.h"
#include "vectors.h"
#include "products.h"
#include "float32.h"
static const sg_float32_loops NAME(loops) = {
    BLOCK,           NAME(combine),       NAME(dots),         NAME(convert),
    NAME(transpose), NAME(update),        NAME(list_above),   NAME(mix),
    NAME(multiply),  NAME(add_scattered), NAME(invert_roots),
};
#undef NAME
#undef NUMBER
#undef IS_FLOAT

#undef LEVEL
#undef BITS
#include "vocabulary.h"
