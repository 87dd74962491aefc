// A section through folded cortex, from the crown of one gyrus across two sulci. Lengths in mm.
// The origin is on the pia, at the top of the first crown.

crown = 0.55;      // radius of the pia over a gyrus
fundus = 0.1;      // radius of the pia at the bottom of a sulcus
wall = 0.4;        // straight stretch between the two
thickness = 0.35;  // of the grey matter; less than `crown`
depth = 1.7;       // of the whole section
banks = 4;         // each runs between a crown and a fundus

pitch = crown + fundus;

// Side 0 is the pia and side 1 the white surface. Their arcs share centres, so the thickness is even.
For i In {0:banks}
  Point(1 + i) = {i * pitch, -crown - (i % 2) * wall, 0};
  For side In {0:1}
    Point(100 + 100 * side + i) = {i * pitch, -(i % 2) * (pitch + wall) - side * thickness, 0};
  EndFor
EndFor
For side In {0:1}
  For i In {0:banks - 1}
    n = 100 + 100 * side;
    x = i * pitch + ((i % 2) ? fundus + side * thickness : crown - side * thickness);
    Point(n + 20 + i) = {x, -crown - (i % 2) * wall, 0};
    Point(n + 40 + i) = {x, -crown - (1 - i % 2) * wall, 0};
    Circle(n + 3 * i) = {n + i, 1 + i, n + 20 + i};
    Line(n + 3 * i + 1) = {n + 20 + i, n + 40 + i};
    Circle(n + 3 * i + 2) = {n + 40 + i, 2 + i, n + i + 1};
  EndFor
EndFor
pia[] = {100:99 + 3 * banks};
interface[] = {200:199 + 3 * banks};

Point(300) = {0, -depth, 0};
Point(301) = {banks * pitch, -depth, 0};
Line(1) = {100, 200};
Line(2) = {200 + banks, 100 + banks};
Line(3) = {200, 300};
Line(4) = {300, 301};
Line(5) = {301, 200 + banks};
Curve Loop(1) = {1, interface[], 2, -pia[]};
Curve Loop(2) = {3, 4, 5, -interface[]};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Surface("grey") = {1};
Physical Surface("white") = {2};
Physical Curve("pia") = {pia[]};
