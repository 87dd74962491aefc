// A slab of cortex with a lesion, half a ball, under its pia. Lengths in mm.
// The pia is z = 0, and the origin is the middle of its edge at x = 0.

SetFactory("OpenCASCADE");

length = 2.4;
width = 1.6;
depth = 0.6;
radius = 0.4;    // of the lesion; less than `depth`
distance = 1.4;  // from the origin to its centre

Box(1) = {0, -width / 2, -depth, length, width, depth};
Sphere(2) = {distance, 0, 0, radius, -Pi / 2, 0};
Point(100) = {0, 0, 0};
// Fragments share their faces, so the two regions meet node to node, and the origin becomes a node.
BooleanFragments { Volume{1, 2}; Point{100}; Delete; } {}

margin = 0.01;
reach = radius + margin;
core[] = Volume In BoundingBox {distance - reach, -reach, -reach, distance + reach, reach, margin};
healthy[] = Volume{:};
healthy[] -= core[];

Physical Volume("healthy") = {healthy[]};
Physical Volume("core") = {core[]};
Physical Surface("pia") = Surface In BoundingBox {-margin, -width, -margin, length + margin, width, margin};
