// A block of cortex: half a gyrus, a sulcus, then a whole gyrus. The folds run along y. Lengths in mm.
// The origin is a corner of the pia, at the top of the first crown.

crown = 0.65;     // radius of the pia over a gyrus
fundus = 0.15;    // radius of the pia at the bottom of a sulcus
wall = 0.3;       // straight stretch between the two
thickness = 0.4;  // of the grey matter; less than `crown`
depth = 1.7;      // of the whole block
width = 1;        // along the folds
banks = 3;        // each runs between a crown and a fundus

pitch = crown + fundus;

// Side 0 is the pia and side 1 the white surface. Their arcs share centres, so the thickness is even.
For i In {0:banks}
  Point(1 + i) = {i * pitch, 0, -crown - (i % 2) * wall};
  For side In {0:1}
    Point(100 + 100 * side + i) = {i * pitch, 0, -(i % 2) * (pitch + wall) - side * thickness};
  EndFor
EndFor
For side In {0:1}
  For i In {0:banks - 1}
    n = 100 + 100 * side;
    x = i * pitch + ((i % 2) ? fundus + side * thickness : crown - side * thickness);
    Point(n + 20 + i) = {x, 0, -crown - (i % 2) * wall};
    Point(n + 40 + i) = {x, 0, -crown - (1 - i % 2) * wall};
    Circle(n + 3 * i) = {n + i, 1 + i, n + 20 + i};
    Line(n + 3 * i + 1) = {n + 20 + i, n + 40 + i};
    Circle(n + 3 * i + 2) = {n + 40 + i, 2 + i, n + i + 1};
  EndFor
EndFor

Point(300) = {0, 0, -depth};
Point(301) = {banks * pitch, 0, -depth};
Line(1) = {200, 100};
Line(2) = {100 + banks, 200 + banks};
Line(3) = {300, 200};
Line(4) = {301, 300};
Line(5) = {200 + banks, 301};
Curve Loop(1) = {100:99 + 3 * banks, 2, -(199 + 3 * banks):-200, 1};
Curve Loop(2) = {200:199 + 3 * banks, 5, 4, 3};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

// Extrude returns the far face, the volume, then a face for each curve of the loop in turn.
grey[] = Extrude {0, width, 0} { Surface{1}; };
white[] = Extrude {0, width, 0} { Surface{2}; };

Physical Volume("grey") = {grey[1]};
Physical Volume("white") = {white[1]};
Physical Surface("pia") = {grey[{2:1 + 3 * banks}]};
