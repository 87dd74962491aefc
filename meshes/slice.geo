// A section through flat, layered cortex: 3 mm along the pia and 1.2 mm deep. Lengths in mm.
// The pia is y = 0, and the origin is its left end.

length = 3;
depths[] = {0, 0.1, 0.4, 0.55, 0.85, 1.2};  // of the pia, then of the lower edge of each layer

For i In {0:5}
  Point(10 + i) = {0, -depths[i], 0};
  Point(20 + i) = {length, -depths[i], 0};
  Line(10 + i) = {10 + i, 20 + i};
EndFor
For i In {1:5}
  Line(20 + i) = {9 + i, 10 + i};
  Line(30 + i) = {19 + i, 20 + i};
  Curve Loop(i) = {20 + i, 10 + i, -(30 + i), -(9 + i)};
  Plane Surface(i) = {i};
EndFor

Physical Surface("layer_1") = {1};
Physical Surface("layer_2_3") = {2};
Physical Surface("layer_4") = {3};
Physical Surface("layer_5") = {4};
Physical Surface("layer_6") = {5};
Physical Curve("pia") = {10};
Physical Curve("bottom") = {15};
Physical Curve("sides") = {21:25, 31:35};
