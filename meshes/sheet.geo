// Cortex as a surface in 3D: folds across x that also bend along y. Lengths in mm.
// The origin is a corner, at the top of the first crown.

SetFactory("OpenCASCADE");

fold = 0.4;   // radius of crowns and sulci
bend = 2.5;   // radius of a crown along its length
angle = 0.8;  // through which the folds bend, in radians
banks = 3;    // each runs between a crown and a fundus

For i In {0:banks}
  Point(10 + i) = {2 * i * fold, 0, -fold};
  Point(20 + i) = {2 * i * fold, 0, -2 * (i % 2) * fold};
EndFor
For i In {0:banks - 1}
  Point(30 + i) = {(2 * i + 1) * fold, 0, -fold};
  Circle(2 * i + 1) = {20 + i, 10 + i, 30 + i};
  Circle(2 * i + 2) = {30 + i, 11 + i, 21 + i};
EndFor
Extrude {{1, 0, 0}, {0, 0, -bend}, -angle} { Curve{1:2 * banks}; }

Physical Surface("cortex") = {Surface{:}};
