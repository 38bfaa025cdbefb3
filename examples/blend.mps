* Blend three alloys into 10 tonnes at least cost, with a penalty on leaning on any one of them.
NAME          BLEND
ROWS
 N  COST
 E  TONNES
 G  COPPER
 L  LEAD
COLUMNS
    SCRAP     COST      2.0            TONNES    1.0
    SCRAP     COPPER    0.4            LEAD      0.08
    BRASS     COST      3.5            TONNES    1.0
    BRASS     COPPER    0.65           LEAD      0.02
    PURE      COST      6.0            TONNES    1.0
    PURE      COPPER    1.0
RHS
    RHS       TONNES    10.0           COPPER    6.0
    RHS       LEAD      0.4
RANGES
    RNG       COPPER    1.0
BOUNDS
 UP BND       BRASS     5.0
QUADOBJ
    SCRAP     SCRAP     0.2
    SCRAP     BRASS     0.05
    BRASS     BRASS     0.2
    PURE      PURE      0.2
ENDATA
