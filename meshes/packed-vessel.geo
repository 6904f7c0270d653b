// Half a section through a packed vessel with conical ends: x is the radius and y the height, in metres.
radius = 0.25;
nozzle = 0.06;
h = 0.012;

Point(1) = {0, 0, 0, h / 3};
Point(2) = {nozzle, 0, 0, h / 3};
Point(3) = {radius, 0.2, 0, h / 2};
Point(4) = {radius, 0.3, 0, h / 2};
Point(5) = {radius, 0.8, 0, h / 2};
Point(6) = {2 * nozzle, 0.95, 0, h / 2};
Point(7) = {0, 0.95, 0, h};
Point(8) = {0, 0.3, 0, h};
For i In {1 : 8}
  Line(i) = {i, i % 8 + 1};
EndFor
Line(9) = {4, 8};
Curve Loop(1) = {1, 2, 3, 9, 8};
Curve Loop(2) = {4, 5, 6, 7, -9};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Surface("support", 1) = {1};
Physical Surface("catalyst", 2) = {2};
Physical Curve("inlet", 3) = {1};
Physical Curve("outlet", 4) = {6};
