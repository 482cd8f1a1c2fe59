/*
  petsch2: Gaussian-process regression (kriging) on MATH2 and PCH2MG.

  The values are y = F beta + f + e. The trend F beta is found by generalized least squares, the field f has the covariance
  of one kernel or of a sum of several, and the noise e is independent from point to point.

  All arrays are plain, real and copied. Points are interleaved (x0 y0 x1 y1 ...), and so are their covariates. Each process
  gives any share of the data and of the targets, even none, and gets the results for its own targets.
*/
#ifndef PETSCH2_GP_H
#define PETSCH2_GP_H

#include <petsch2.h>

/* NOLINTBEGIN(modernize-*,bugprone-reserved-identifier): this header is plain C, in PETSc's manner */

/*S
  PetscH2GP - A Gaussian process with its data: a `PetscObject`

  Give it data and a model, in any order, then set targets and ask for their means, deviations or samples. Whatever needs the solve
  makes it, once, and first fits the parameters that were not given. `PetscH2GPFit()` fits the given ones too.
S*/
typedef struct _p_PetscH2GP *PetscH2GP;

/*@C
  PetscH2GPCreate - Creates a process with the kernel `MAT_H2_MATERN32` and a constant trend

  Collective
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPCreate(MPI_Comm comm, PetscH2GP *gp);
PETSCH2_EXTERN PetscErrorCode PetscH2GPDestroy(PetscH2GP *gp);

/*@C
  PetscH2GPSetOptionsPrefix - Sets the prefix of its options, and of those of its matrices and solvers

  Logically Collective
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetOptionsPrefix(PetscH2GP gp, const char prefix[]);

/*@C
  PetscH2GPSetFromOptions - Reads the options that the setters below name

  Collective

  From then on its matrices and solvers read theirs too, such as `-mat_h2_tolerance` and `-ksp_monitor`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetFromOptions(PetscH2GP gp);

/*@C
  PetscH2GPView - Prints the model and its parameters, with their standard errors after a fit

  Collective

  Options: `-gp_view`, which views it after each solve

  `viewer` is an ASCII viewer, or `NULL` for the standard output.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPView(PetscH2GP gp, PetscViewer viewer);

/*@C
  PetscH2GPSetData - Sets this process's `n` points of `dim` coordinates, and their values

  Collective

  `noise`      - each value's own variance, which is added to the nugget; or `NULL`
  `covariates` - `width` further terms of the trend for each point; `NULL` if `width` is 0

  Repeated points with different values need a nugget or noise. `PetscH2GPSetKeepCopies()` and `PetscH2GPSetMarks()` say which rows count.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetData(PetscH2GP gp, PetscInt n, PetscInt dim, const PetscReal points[], const PetscReal values[],
                                               const PetscReal noise[], PetscInt width, const PetscReal covariates[]);

/*@C
  PetscH2GPSetKeepCopies - Whether a row that equals another in all its numbers counts again

  Logically Collective

  Options: `-gp_keep_copies`

  By default such rows count once, unless chance explains them, as among rounded readings. Their number is printed to the standard
  error, unless `PetscH2GPGetRowCounts()` has told it.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetKeepCopies(PetscH2GP gp, PetscBool keep);

/*E
  PetscH2GPMarks - What happens to a customary mark of a missing value, such as -9999, that lies far from its column's other numbers

  `PETSC_H2GP_MARKS_REFUSE` - it is an error, which names the rows
  `PETSC_H2GP_MARKS_SKIP`   - its row is left out of the data
  `PETSC_H2GP_MARKS_KEEP`   - it is a number like any other
E*/
typedef enum { PETSC_H2GP_MARKS_REFUSE, PETSC_H2GP_MARKS_SKIP, PETSC_H2GP_MARKS_KEEP } PetscH2GPMarks;
PETSCH2_EXTERN const char *const PetscH2GPMarksNames[];

/*@C
  PetscH2GPSetMarks - Chooses the `PetscH2GPMarks` for the data's values, coordinates and covariates; by default they are refused

  Logically Collective

  Options: `-gp_marks`

  Among the targets' coordinates and covariates a mark is an error unless marks are kept.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetMarks(PetscH2GP gp, PetscH2GPMarks marks);

/*@C
  PetscH2GPFindMarks - Finds the marks of missing values among the `n` numbers of one column

  Not Collective

  `rows`, which has room for `n`, gets their `count` places, from 0.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPFindMarks(PetscInt n, const PetscReal numbers[], PetscInt *count, PetscInt rows[]);

/*@C
  PetscH2GPGetRowCounts - Gives how many of all processes' rows are left out as `copies`, and how many are `skipped` for a mark

  Logically Collective

  Either result may be `NULL`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetRowCounts(PetscH2GP gp, PetscInt *copies, PetscInt *skipped);

/*@C
  PetscH2GPGetOriginals - Gives for each of this process's rows the one that counts for it, among those of all processes

  Collective

  That is the row itself, unless it is a copy. A skipped row gets -1.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetOriginals(PetscH2GP gp, PetscInt originals[]);

/*E
  PetscH2GPTransform - The function of the values that the model describes

  `PETSC_H2GP_TRANSFORM_NONE` - the values themselves
  `PETSC_H2GP_TRANSFORM_LOG`  - their logarithms, so they must be positive
E*/
typedef enum { PETSC_H2GP_TRANSFORM_NONE, PETSC_H2GP_TRANSFORM_LOG } PetscH2GPTransform;
PETSCH2_EXTERN const char *const PetscH2GPTransforms[];

/*@C
  PetscH2GPSetTransform - Chooses the `PetscH2GPTransform`

  Logically Collective

  Options: `-gp_transform`

  The parameters, the trend and the variogram are those of the logarithms. All else stays in the values' units: the data's own noise,
  the likelihood, and every mean, deviation, covariance and sample. There the field is exp(trend + field + nugget / 2), the mean of
  a measurement. Means then need deviations: they take the exact ones if those have been asked for, and else find the local ones.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetTransform(PetscH2GP gp, PetscH2GPTransform transform);

/*@C
  PetscH2GPSetPeriods - Makes the field repeat along each of the `dim` coordinates whose period is not 0

  Logically Collective

  Options: `-gp_periods`

  Such a coordinate lies on a circle as long as its period p, so an offset d counts as the chord (p / pi) sin(pi d / p). A linear trend
  has no slope along it, and needs another coordinate. A `dim` of 0 removes all periods.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetPeriods(PetscH2GP gp, PetscInt dim, const PetscReal periods[]);

/*@C
  PetscH2GPSetSeasons - Makes the field nearly repeat along each of the `dim` coordinates whose season is not 0

  Logically Collective

  Options: `-gp_seasons`

  Such a coordinate counts twice: as it is, and on a circle as long as the season. Its own length says how fast the pattern drifts.
  The circle's length follows those of all coordinates, and says how fine the pattern is. A `dim` of 0 removes all seasons.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetSeasons(PetscH2GP gp, PetscInt dim, const PetscReal seasons[]);

/*@C
  PetscH2GPSetGeographic - Makes the first two coordinates longitude and latitude, in degrees

  Logically Collective

  Options: `-gp_geographic`

  They share one length, in kilometres, and their distance is the chord on a sphere of radius 6,371. Further coordinates,
  such as time or depth, each have their own length, unless `PETSC_H2GP_ISOTROPIC` says that they are in kilometres too.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetGeographic(PetscH2GP gp, PetscBool geographic);

/*@C
  PetscH2GPFindLongitudeLatitude - Finds the two among a table's columns of coordinates, by their `names`

  Not Collective

  Commas separate the names, and the results count from 0. Words such as `lat`, `Latitude`, `lon` and `lng` are known, also within
  a name. If none occurs, the results are 0 and 1. Names that leave a doubt are an error.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPFindLongitudeLatitude(const char names[], PetscInt *longitude, PetscInt *latitude);

/*E
  PetscH2GPTrend - The terms of the trend that come before the covariates

  `PETSC_H2GP_TREND_NONE`     - none
  `PETSC_H2GP_TREND_CONSTANT` - a constant
  `PETSC_H2GP_TREND_LINEAR`   - a constant, and a slope along each coordinate

  On the sphere, data that span over 180 degrees of longitude or come near a pole get three slopes in place of the first two: for each
  kilometre towards (0, 0), (90, 0) and the north pole. Either way the trend is continuous on the whole sphere.
E*/
typedef enum { PETSC_H2GP_TREND_NONE, PETSC_H2GP_TREND_CONSTANT, PETSC_H2GP_TREND_LINEAR } PetscH2GPTrend;
PETSCH2_EXTERN const char *const PetscH2GPTrends[];

/*@C
  PetscH2GPSetTrend - Chooses the `PetscH2GPTrend`

  Logically Collective

  Options: `-gp_trend`

  Terms that depend on each other at the data's points are an error.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetTrend(PetscH2GP gp, PetscH2GPTrend trend);

/*@C
  PetscH2GPSetKernels - Makes the field's covariance a sum of `count` kernels, four at most

  Logically Collective

  Options: `-gp_kernel`, with commas between the names

  Each must be a covariance, and has its own variance, lengths, smoothness and angle.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetKernels(PetscH2GP gp, PetscInt count, const MatH2KernelType kernels[]);

/*E
  PetscH2GPAnisotropy - How many lengths each kernel has

  `PETSC_H2GP_ISOTROPIC` - one
  `PETSC_H2GP_AXES`      - one for each coordinate; longitude and latitude count as one
  `PETSC_H2GP_ROTATED`   - likewise, and the first two axes are turned by an angle; not for longitude and latitude
  `PETSC_H2GP_AUTOMATIC` - one for each coordinate if several are set, on the sphere, or if a fit of all lengths finds that each added
                           one raises the log likelihood by over 5; otherwise one
  `PETSC_H2GP_AS_SET`    - one for each coordinate in the kernels that have several set, and one in the others
E*/
typedef enum { PETSC_H2GP_ISOTROPIC, PETSC_H2GP_AXES, PETSC_H2GP_ROTATED, PETSC_H2GP_AUTOMATIC, PETSC_H2GP_AS_SET } PetscH2GPAnisotropy;
PETSCH2_EXTERN const char *const PetscH2GPAnisotropies[];

/*@C
  PetscH2GPSetAnisotropy - Chooses the `PetscH2GPAnisotropy`, which is `PETSC_H2GP_AUTOMATIC` by default

  Logically Collective

  Options: `-gp_anisotropy`
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetAnisotropy(PetscH2GP gp, PetscH2GPAnisotropy anisotropy);

/*E
  PetscH2GPParameter - The kinds of parameter

  `PETSC_H2GP_LENGTH`     - a kernel's lengths, as many as the `PetscH2GPAnisotropy` says
  `PETSC_H2GP_VARIANCE`   - a kernel's variance
  `PETSC_H2GP_SMOOTHNESS` - the parameter of a kernel that has one, as in `MatH2SetKernelParameter()`
  `PETSC_H2GP_ANGLE`      - under `PETSC_H2GP_ROTATED`, the degrees from the first coordinate to a kernel's first axis, towards the second
  `PETSC_H2GP_NUGGET`     - the variance of the noise that all values share; it counts as a parameter of kernel 0
E*/
typedef enum { PETSC_H2GP_LENGTH, PETSC_H2GP_VARIANCE, PETSC_H2GP_SMOOTHNESS, PETSC_H2GP_ANGLE, PETSC_H2GP_NUGGET } PetscH2GPParameter;
PETSCH2_EXTERN const char *const PetscH2GPParameters[];

/*@C
  PetscH2GPSetParameter - Sets the `count` values of one kind of parameter of a `kernel`, from 0

  Logically Collective

  Options: `-gp_length`, `-gp_variance`, `-gp_smoothness`, `-gp_angle`, `-gp_nugget`; for kernel 1, `-gp_second_length` and so on

  One length may stand for all, but under `PETSC_H2GP_AUTOMATIC` on the sphere it is the sphere's alone. What is not set, or is set with
  a `count` of 0, is fitted before the solve.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetParameter(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscInt count,
                                                    const PetscReal values[]);

/*@C
  PetscH2GPGetParameter - Gives the values that were set or fitted, once there are data

  Not Collective

  `count`  - how many there are: 0 if the model has no such parameter, and never more than the data's `dim` plus their seasons
  `errors` - their standard errors from the last fit: 0 if they were not fitted, and infinite if the data do not determine them

  Any of the three results may be `NULL`. Until a fit or a solve, values that were not set are those from which a fit would start.
  Several lengths that `PETSC_H2GP_AUTOMATIC` chose are an error until their `count` has been asked for.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetParameter(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscInt *count,
                                                    PetscReal values[], PetscReal errors[]);

/*@C
  PetscH2GPSetFixed - Whether `PetscH2GPFit()` leaves one kind of parameter of a kernel as it is

  Logically Collective

  Options: `-gp_fixed`, with a list such as `nugget,second_length`

  None is fixed by default, but for the whole-numbered parameter of `MAT_H2_WENDLAND`, which always is.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetFixed(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscBool fixed);

/*@C
  PetscH2GPSetBounds - Keeps the fit of one kind of parameter of a kernel between `lower` and `upper`

  Logically Collective

  `count` is 1, the number of lengths, or 0 to remove the bounds. An angle has none. Each bound that the fit meets costs another fit, and
  `PETSC_H2GP_AUTOMATIC` adds no lengths to a fit with bounds.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetBounds(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscInt count,
                                                 const PetscReal lower[], const PetscReal upper[]);

/*@C
  PetscH2GPSetRestricted - Whether the likelihood is the restricted one (REML), which allows for the trend being estimated

  Logically Collective

  Options: `-gp_restricted`

  That is the density of the values' orthonormal contrasts. By default it is the density of the values, at the best trend.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetRestricted(PetscH2GP gp, PetscBool restricted);

/*E
  PetscH2GPFitResult - How a fit ended

  `PETSC_H2GP_FIT_CONVERGED` - at a maximum
  `PETSC_H2GP_FIT_STALLED`   - short of one; the parameters are the last that it reached
  `PETSC_H2GP_FIT_NO_SIGNAL` - at once, since the values lie on the trend or all points coincide; the parameters are unchanged,
                               and deviations and samples are an error unless all are set
E*/
typedef enum { PETSC_H2GP_FIT_CONVERGED, PETSC_H2GP_FIT_STALLED, PETSC_H2GP_FIT_NO_SIGNAL } PetscH2GPFitResult;

/*@C
  PetscH2GPFit - Maximizes the likelihood over the parameters that are not fixed, from their present values

  Collective

  `evaluations`, which may be `NULL`, counts the evaluations of the exact likelihood's gradient.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPFit(PetscH2GP gp, PetscH2GPFitResult *result, PetscInt *evaluations);

/*@C
  PetscH2GPSolve - Builds the data's covariance matrix, and solves for the trend and the weights

  Collective

  It does nothing if that is done. A matrix that cannot be solved is the error `PETSC_ERR_NOT_CONVERGED`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSolve(PetscH2GP gp);

/*@C
  PetscH2GPGetSolveInfo - Gives the solve's iterations, and its relative residuals against the compressed and the exact matrix

  Collective

  Any result may be `NULL`. A dense solve counts as one iteration.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetSolveInfo(PetscH2GP gp, PetscInt *iterations, PetscReal *residual, PetscReal *exact_residual);

/*@C
  PetscH2GPSetDenseLimit - Sets the largest number of points whose matrix is factored densely

  Logically Collective

  Options: `-gp_dense_limit`

  With `PETSC_DECIDE`, the default, it is 1,000, and grows with the number of coordinates beyond three.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetDenseLimit(PetscH2GP gp, PetscInt points);

/*@C
  PetscH2GPGetTrendCoefficients - Gives the trend's `count` coefficients

  Collective

  They are its value at the middle of the data's extent, its slopes, and the factors of the covariates. `errors` are their standard
  errors. Any result may be `NULL`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetTrendCoefficients(PetscH2GP gp, PetscInt *count, PetscReal coefficients[], PetscReal errors[]);

/*@C
  PetscH2GPGetLogLikelihood - Gives the log likelihood, the log-determinant in it, and that one's standard error

  Collective

  Half of `error` is the log likelihood's. Any result may be `NULL`. Beyond the dense limit it needs `PCH2MG` with its complement
  smoother, and is otherwise the error `PETSC_ERR_SUP`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetLogLikelihood(PetscH2GP gp, PetscReal *likelihood, PetscReal *logdet, PetscReal *error);

/*@C
  PetscH2GPGetGradient - Gives the log likelihood's derivatives by the values of `PetscH2GPGetParameter()`

  Collective

  One evaluation serves all kinds. Beyond the dense limit a small part of each derivative comes from seeded random probes;
  `errors`, which may be `NULL`, are its standard errors.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetGradient(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscReal derivatives[],
                                                   PetscReal errors[]);

/*@C
  PetscH2GPSetTargets - Sets this process's `n` points to predict at, after the data

  Collective

  They have as many coordinates and covariates as the data.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetTargets(PetscH2GP gp, PetscInt n, const PetscReal points[], const PetscReal covariates[]);

/*@C
  PetscH2GPSetCells - Makes each target stand for the mean over a box around it (block kriging)

  Logically Collective

  `sides` - the box's, along each of the `dim` coordinates; they may be 0. A `dim` of 0 returns to points
  `nodes` - of the midpoint rule, along each side. `PETSC_DECIDE` takes at least 5, 3 for each length, and 32 in all for each site inside

  It holds for means, deviations, covariances and samples. On the sphere the mean is by area. A target's covariates hold in its whole box,
  unless `PetscH2GPSetCellCovariates()` says otherwise.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetCells(PetscH2GP gp, PetscInt dim, const PetscReal sides[], PetscInt nodes);

/*@C
  PetscH2GPSetCellCovariates - Lets the covariates vary within the cells, until the targets are set again

  Collective

  `parts`      - the number of equal parts of a cell along each of the data's coordinates. Its nodes are rounded up to a multiple of that
  `covariates` - those of each part of each of this process's targets. The parts run along the first coordinate first

  Only `PETSC_H2GP_TRANSFORM_LOG` needs this. Without it, a cell's mean covariates give the same results.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetCellCovariates(PetscH2GP gp, const PetscInt parts[], const PetscReal covariates[]);

/*@C
  PetscH2GPSetIncludeNugget - Whether deviations, covariances and samples are those of new measurements, and not of the field

  Logically Collective

  By default they are not. The mean over a cell or a region has no nugget.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetIncludeNugget(PetscH2GP gp, PetscBool include);

/*@C
  PetscH2GPGetDistances - Gives each target's distance from the nearest datum, in their first `coordinates`

  Collective

  On the sphere it is the chord, in km, and along a period it goes the shorter way. It needs no fit.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetDistances(PetscH2GP gp, PetscInt coordinates, PetscReal distances[]);

/*@C
  PetscH2GPGetMeans - Gives the conditional mean of trend plus field at each target

  Collective
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetMeans(PetscH2GP gp, PetscReal means[]);

/*E
  PetscH2GPDeviationType - How standard deviations are found

  `PETSC_H2GP_DEVIATION_LOCAL` - from the near data one by one and the distant data condensed; within 2%, with no solve and no chance
  `PETSC_H2GP_DEVIATION_EXACT` - to the solver's tolerance, by one solve for each target

  Up to the dense limit both are exact.
E*/
typedef enum { PETSC_H2GP_DEVIATION_LOCAL, PETSC_H2GP_DEVIATION_EXACT } PetscH2GPDeviationType;

/*@C
  PetscH2GPGetDeviations - Gives the conditional standard deviation of trend plus field at each target

  Collective

  It includes the uncertainty of the trend, but not that of fitted parameters, and by default not the nugget.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetDeviations(PetscH2GP gp, PetscH2GPDeviationType type, PetscReal deviations[]);

/*@C
  PetscH2GPGetCovariance - Gives the conditional covariance of trend plus field between the targets

  Collective

  It has a row for each of this process's targets, with an entry for each target of all processes, in their order. It takes one
  solve for each target, and every process holds the whole matrix meanwhile.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetCovariance(PetscH2GP gp, PetscReal covariance[]);

/*@C
  PetscH2GPGetRegionMean - Gives the conditional mean and standard deviation of the average over all processes' targets, or their cells

  Collective

  `weights` has one for each of this process's targets. With `NULL` on all processes they count alike, or on the sphere by the cosine
  of their latitude. It takes one solve. Under the logarithm, that of a large region also takes 256 samples.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetRegionMean(PetscH2GP gp, const PetscReal weights[], PetscReal *mean, PetscReal *deviation);

/*@C
  PetscH2GPFindQuantiles - Finds what each of `n` predictions stays under with a `probability`, from its mean and deviation

  Not Collective

  The distribution is normal, or lognormal under `PETSC_H2GP_TRANSFORM_LOG`. The mean of a lognormal field over a cell or a region is
  only nearly lognormal.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPFindQuantiles(PetscH2GP gp, PetscInt n, const PetscReal means[], const PetscReal deviations[],
                                                     PetscReal probability, PetscReal quantiles[]);

/*@C
  PetscH2GPLeaveOneOut - Gives the mean and the standard deviation of each of this process's measurements, given all the others

  Collective

  The deviations include the noise. They are exact up to the dense limit, and within 2% beyond it. The trend is estimated again, and
  the parameters stay. A row leaves together with the copies that count as one with it. A skipped row gets NaN, and a row
  without which the trend is undetermined gets NaN and infinity.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPLeaveOneOut(PetscH2GP gp, PetscReal means[], PetscReal deviations[]);

/*@C
  PetscH2GPMakeFolds - Deals the rows of all processes to `count` folds of nearly equal size, and gives those of this process's, from 0

  Collective

  With a positive `side` it deals whole blocks: the cubes of that side in the coordinates, or on the sphere in space and in km. A copy
  gets its original's fold, and a skipped row -1.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPMakeFolds(PetscH2GP gp, PetscInt count, PetscReal side, PetscInt seed, PetscInt folds[]);

/*@C
  PetscH2GPCrossValidate - Like `PetscH2GPLeaveOneOut()`, but predicts each measurement from the rows of the other `folds`

  Collective

  The folds may have any numbers, and each takes one solve. A copy goes with its original.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPCrossValidate(PetscH2GP gp, const PetscInt folds[], PetscReal means[], PetscReal deviations[]);

/*E
  PetscH2GPScoreType - The places of the results of `PetscH2GPScore()`

  `PETSC_H2GP_SCORE_POINTS`       - the number of rows that have a prediction
  `PETSC_H2GP_SCORE_MAE`          - the mean absolute error
  `PETSC_H2GP_SCORE_RMSE`         - the root mean square error
  `PETSC_H2GP_SCORE_CRPS`         - the mean continuous ranked probability score
  `PETSC_H2GP_SCORE_COVERAGE`     - the share of the values inside their central 95% intervals
  `PETSC_H2GP_SCORE_STANDARDIZED` - the root mean square of the standardized residuals, which should be near 1
E*/
typedef enum {
  PETSC_H2GP_SCORE_POINTS,
  PETSC_H2GP_SCORE_MAE,
  PETSC_H2GP_SCORE_RMSE,
  PETSC_H2GP_SCORE_CRPS,
  PETSC_H2GP_SCORE_COVERAGE,
  PETSC_H2GP_SCORE_STANDARDIZED
} PetscH2GPScoreType;

/*@C
  PetscH2GPScore - Scores the predictions of `n` measurements

  Not Collective

  `scores`       - gets the six of `PetscH2GPScoreType`, over the rows whose mean is not NaN
  `standardized` - gets each residual over its deviation; under `PETSC_H2GP_TRANSFORM_LOG`, that of the logarithm

  Either result may be `NULL`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPScore(PetscH2GP gp, PetscInt n, const PetscReal values[], const PetscReal means[],
                                             const PetscReal deviations[], PetscReal scores[], PetscReal standardized[]);

/*@C
  PetscH2GPGetVariogram - Gives the empirical variogram and the model's, in `bins` of equal width from 0 to `reach`

  Collective

  `reach`     - a third of the data's diameter, or six lengths if that is less
  `pairs`     - the number of pairs of points in each bin; the other results are their means, or 0
  `distances` - with several lengths, in the first kernel's metric and in the units of its first axis
  `empirical` - half the squared difference of the values, less their trend of ordinary least squares
  `expected`  - what the model expects of that, with the noise and with what that trend takes away

  Of more than 10,000 points it takes a seeded sample of about as many. Any result may be `NULL`.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPGetVariogram(PetscH2GP gp, PetscInt bins, PetscReal *reach, PetscReal pairs[], PetscReal distances[],
                                                    PetscReal empirical[], PetscReal expected[]);

/*@C
  PetscH2GPSample - Draws trend plus field at the targets `count` times, given the data

  Collective

  Draw j starts at `samples[j * n]`, for this process's `n` targets. It depends on `seed` and j, and not on `count`. Each draw
  costs about two solves.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSample(PetscH2GP gp, PetscInt seed, PetscInt count, PetscReal samples[]);

/*@C
  PetscH2GPSamplePrior - Like `PetscH2GPSample()`, but draws the field alone, around zero and without regard to the data

  Collective

  The data only serve to fit the parameters that are not given. If all are, one point with any value will do. Beyond the dense limit
  the draws hold independent noise of at least 1e-6 times the field's variance.
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSamplePrior(PetscH2GP gp, PetscInt seed, PetscInt count, PetscReal samples[]);

/*E
  PetscH2GPPhase - What a monitor is told of

  `PETSC_H2GP_PHASE_PILOT`      - a fit's steps on the approximate likelihood
  `PETSC_H2GP_PHASE_FIT`        - its steps on the exact one, `PetscH2GPGetGradient()` and `PetscH2GPGetVariogram()`
  `PETSC_H2GP_PHASE_SOLVE`      - the solve and the log likelihood
  `PETSC_H2GP_PHASE_MEANS`      - `PetscH2GPGetMeans()`
  `PETSC_H2GP_PHASE_DEVIATIONS` - `PetscH2GPGetDeviations()`, `PetscH2GPGetCovariance()` and `PetscH2GPLeaveOneOut()`
  `PETSC_H2GP_PHASE_SAMPLES`    - `PetscH2GPSample()`
E*/
typedef enum {
  PETSC_H2GP_PHASE_PILOT,
  PETSC_H2GP_PHASE_FIT,
  PETSC_H2GP_PHASE_SOLVE,
  PETSC_H2GP_PHASE_MEANS,
  PETSC_H2GP_PHASE_DEVIATIONS,
  PETSC_H2GP_PHASE_SAMPLES
} PetscH2GPPhase;
PETSCH2_EXTERN const char *const PetscH2GPPhases[];

/*S
  PetscH2GPMonitorFn - Is told of progress, on all processes together and on the calling thread

  `fraction` - the share of the phase that is done, or -1 if that is not known
  `step`     - after a step of a fit, its parameters and log likelihood as a line of text; otherwise `NULL`

  It is called between all pieces of work, of which the longest are one assembly and one set-up. If it returns an error on any
  process, the call ends with that error on all, and the object stays usable, with the parameters that it had before.
S*/
typedef PetscErrorCode PetscH2GPMonitorFn(PetscH2GP gp, PetscH2GPPhase phase, PetscReal fraction, const char step[], void *ctx);

/*@C
  PetscH2GPSetMonitor - Sets the one monitor, or with `NULL` removes it

  Logically Collective

  Options: `-gp_monitor`, which prints the steps of a fit, and the progress of other phases every few seconds
@*/
PETSCH2_EXTERN PetscErrorCode PetscH2GPSetMonitor(PetscH2GP gp, PetscH2GPMonitorFn *monitor, void *ctx);

/* NOLINTEND(modernize-*,bugprone-reserved-identifier) */

#endif
